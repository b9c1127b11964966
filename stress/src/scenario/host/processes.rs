//! Hosts that need another process: a fork, an exec, and a fresh start with rseq turned off.

use super::{become_a_reader, free_regardless, make_garbage, threads};
use crate::scenario::board::{Board, Keys, MAX_WRITERS};
use crate::scenario::plan::{PLAN_VARIABLE, Plan, Target};
use crate::scenario::run::Run;
use crate::scenario::tally::{EMPTIED, HELD_BACK, ROUNDS, require, set_up, skip, violation};
use crate::scenario::traffic::Traffic;
use cache_core::{Error, Reclaim};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use suite_common::harness::{Lost, finish, in_child};
use suite_common::report::{Check, Property, Search, Verdict};

/// The other threads vanish in the child, in the middle of whatever they were doing.
pub fn fork(run: &Run) {
    fork_during(run, Traffic { writers: 2, collector: true, ..Traffic::CHURN });
}

/// Such readers are counted, and the child inherits the count without the threads.
pub fn fork_beside_declared_readers(run: &Run) {
    fork_during(run, Traffic { prepare_reader: threads::declare, ..Traffic::CHURN });
}

fn fork_during(run: &Run, traffic: Traffic) {
    let limit = if run.is_native() { run.plan.patience() } else { run.plan.patience() / 6 };
    traffic.during(run, |road| {
        while run.goes_on() {
            let board = road.board();
            match in_child(limit, || carry_on(run, &board)) {
                Ok(check) if check.verdict == Verdict::Pass => ROUNDS.add(1),
                Ok(check) => finish(check),
                Err(lost @ Lost::Hung(_)) => {
                    violation(Property::Terminates, format!("The child of a fork gave {lost}."))
                }
                Err(lost @ Lost::Crashed { .. }) => violation(
                    Property::NoUseAfterFree,
                    format!("The child of a fork died: {lost}."),
                ),
                Err(lost) => finish(Check::inconclusive(lost.to_string())),
            }
        }
    });
    run.settle();
}

fn carry_on(run: &Run, inherited: &Board) -> Check {
    inherited.read(0..inherited.size());
    inherited.clear();
    inherited.insert(MAX_WRITERS - 1, 0);
    inherited.read(0..inherited.size());
    Board::new(run, Keys::POINTERS, 20).fill(0..20);
    super::beside_a_spinner(run, || (), |_| run.settle());
    Check::passed(1, Search::Sampled)
}

/// A signal that is still pending at an `execve` meets the new program's default action.
pub fn exec(run: &Run) {
    if run.plan.names_its_signal() {
        skip("a signal that kills by default, as the chosen one may, is known to be unsafe here");
    }
    let program = std::env::current_exe().unwrap_or_else(|error| skip(error.to_string()));
    let collect_for_ever = || {
        loop {
            make_garbage(run);
            let _ = run.collect();
        }
    };
    let exec_during_collections = || {
        std::thread::scope(|scope| {
            scope.spawn::<_, ()>(collect_for_ever);
            while EMPTIED.get() + HELD_BACK.get() < 3 {
                become_a_reader(run);
            }
            let error = Command::new(&program).env(PLAN_VARIABLE, "").exec();
            skip(format!("cannot start this program again: {error}"))
        })
    };
    while ROUNDS.get() < 8 || !run.share_is_spent() {
        let status = in_bare_fork(exec_during_collections);
        require!(status.success(), Frees, "A collection made the next program end with {status}.");
        ROUNDS.add(1);
    }
}

/// Runs `work` in a child that shares this scenario's right to give the verdict. Call it before
/// the subject has started, while this is the only thread.
pub fn in_bare_fork(work: impl FnOnce() -> Check) -> ExitStatus {
    // SAFETY: there is no other thread.
    let child = set_up("fork", unsafe { libc::fork() });
    if child == 0 {
        finish(work());
    }
    let mut status = 0;
    // SAFETY: `status` is a live integer.
    unsafe { libc::waitpid(child, &mut status, 0) };
    ExitStatus::from_raw(status)
}

/// glibc reads its tunables only when a program starts.
pub fn rseq_off(run: &Run) {
    if std::env::var_os(PLAN_VARIABLE).is_none() {
        finish(restart_without_rseq(&run.plan));
    }
    if run.is_native() {
        let demanded = cache_core::configure(Reclaim::Rseq);
        let is_refused = matches!(demanded, Err(Error::RseqUnavailable(_)));
        require!(is_refused, NoUseAfterFree, "With rseq off, demanding it gave {demanded:?}.");
    }
    free_regardless(run);
}

fn restart_without_rseq(plan: &Plan) -> Check {
    let mut plan = plan.clone();
    if let Target::Native { reclaim, .. } = &mut plan.target
        && reclaim == "rseq"
    {
        *reclaim = "auto".into();
    }
    let restart = || -> std::io::Result<Check> {
        let output = Command::new(std::env::current_exe()?)
            .env(PLAN_VARIABLE, serde_json::to_string(&plan)?)
            .env("GLIBC_TUNABLES", "glibc.pthread.rseq=0")
            .env_remove("MCACHE_RECLAIM")
            .env_remove("MCACHE_CHILD_OUTPUT")
            .output()?;
        Ok(serde_json::from_slice(&output.stdout)?)
    };
    let check =
        restart().unwrap_or_else(|error| skip(format!("cannot start this program again: {error}")));
    // The job that started it has the name and the back end that were asked for.
    Check { name: String::new(), backend: None, ..check }
}
