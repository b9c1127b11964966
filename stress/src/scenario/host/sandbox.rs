//! Hosts that take a kernel service away. Each confines only the scenario's own process.

use super::processes::in_bare_fork;
use super::{beside_a_spinner, endure, free_regardless, make_garbage, require_obstacle};
use crate::scenario::board::{Board, Keys};
use crate::scenario::run::Run;
use crate::scenario::tally::{require, set_up, skip, violation};
use cache_core::{Reason, statistics};
use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, c_int, sock_filter};
use nix::mount::{MsFlags, mount};
use suite_common::report::Property;

const HINT: &str = "on Ubuntu, see the sysctl kernel.apparmor_restrict_unprivileged_userns";

/// Without privileges, a new user namespace grants the right to make the other.
fn unshare(namespace: c_int) {
    // SAFETY: it does not affect memory.
    let attempt = |flags| unsafe { libc::unshare(flags) };
    if attempt(namespace) != 0 {
        set_up(format!("make a namespace ({HINT})"), attempt(libc::CLONE_NEWUSER | namespace));
    }
}

pub fn no_proc(run: &Run) {
    unshare(libc::CLONE_NEWNS);
    // Private first, so that the second mount stays inside this process's namespace.
    mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_PRIVATE, None::<&str>)
        .and_then(|()| mount(Some("none"), "/proc", Some("tmpfs"), MsFlags::empty(), None::<&str>))
        .unwrap_or_else(|error| skip(format!("cannot hide /proc: {error}")));
    need_no_proc(run);
}

/// cache-core must go on freeing, and a library need only stay safe.
fn need_no_proc(run: &Run) {
    if run.is_native() {
        beside_a_spinner(run, || (), |_| free_regardless(run))
    } else {
        endure(run)
    }
}

/// `/proc` then lists ids that mean nothing here, as if every thread had exited.
pub fn foreign_proc(run: &Run) {
    unshare(libc::CLONE_NEWPID);
    let status = in_bare_fork(|| {
        need_no_proc(run);
        run.conclude()
    });
    // If the child gave a verdict, that one counts.
    violation(Property::NoUseAfterFree, format!("The process crashed with {status}."));
}

/// Runs `work` on a thread that, with its descendants, can neither signal nor restart any other.
fn without_proof(work: impl FnOnce() + Send) {
    let op = |code: u32, jt, k| sock_filter { code: code as u16, jt, jf: 0, k };
    let refuse = |call: i64, skip| op(BPF_JMP | BPF_JEQ | BPF_K, skip, call as u32);
    let mut filter = [
        // The call's number comes first in `seccomp_data`.
        op(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        refuse(libc::SYS_membarrier, 3),
        refuse(libc::SYS_tgkill, 2),
        refuse(libc::SYS_rt_tgsigqueueinfo, 1),
        op(BPF_RET | BPF_K, 0, libc::SECCOMP_RET_ALLOW),
        op(BPF_RET | BPF_K, 0, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32),
    ];
    let confined = move || {
        let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
        let _ = nix::sys::prctl::set_no_new_privs();
        let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
        // SAFETY: the kernel copies the program.
        let status = unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &program) };
        set_up("install a seccomp filter", status);
        work();
    };
    // glibc blocks every signal while it starts a thread, which would be another obstacle.
    let started = std::sync::Barrier::new(2);
    std::thread::scope(|scope| {
        let thread = scope.spawn(|| {
            started.wait();
            confined();
        });
        started.wait();
        thread.join().unwrap();
    });
}

fn is_refusal(reason: Reason) -> bool {
    matches!(reason, Reason::BarrierFailed(libc::EPERM) | Reason::SignalRefused(libc::EPERM))
}

pub fn seccomp(run: &Run) {
    make_garbage(run);
    run.settle();
    without_proof(|| {
        endure(run);
        if run.is_native() {
            beside_a_spinner(run, || (), |_| require_obstacle(run, is_refusal));
        }
    });
    run.settle();
}

pub fn garbage_limit(run: &Run) {
    const LIMIT: usize = 64 << 10;
    let [bystander, churned] = [(); 2].map(|()| Board::new(run, Keys::POINTERS, 2));
    let kept = bystander.place(0);
    cache_core::set_garbage_limit(LIMIT);
    let reach_the_limit = |_| {
        let until_refused = (0..LIMIT).take_while(|_| (churned.insert(0, 0), churned.clear()).0);
        run.record("tables_before_the_limit", until_refused.count() as u64);
        let before = statistics();
        require!(
            before.refused_inserts > 0 && before.garbage_bytes < 2 * LIMIT,
            Frees,
            "Garbage came to {} bytes, past a limit of {LIMIT}.",
            before.garbage_bytes
        );
        for _ in 0..1000 {
            churned.insert(0, 0);
            churned.clear();
            churned.get(0);
        }
        let after = statistics();
        let more = after.allocations - before.allocations;
        require!(more == 0, Frees, "{more} more tables were made past the garbage limit.");
        require!(
            after.obstacle.is_some_and(|obstacle| is_refusal(obstacle.reason)),
            Frees,
            "The statistics do not say what holds the garbage back: {:?}.",
            after.obstacle
        );
        require!(bystander.get(0) == kept, Finds, "An entry was lost at the garbage limit.");
        bystander.clear();
        bystander.get(0);
    };
    without_proof(|| {
        beside_a_spinner(run, || (), reach_the_limit);
        endure(run);
    });
    run.settle();
    require!(churned.insert(0, 0), Finds, "Inserts are still refused with all garbage freed.");
}
