//! What a program can do to the collector's own signal, and what that signal may not do to it.

use super::threads::block_signals;
use super::{beside_a_spinner, endure, handlers, make_garbage, require_obstacle};
use crate::scenario::plan::Target;
use crate::scenario::run::Run;
use crate::scenario::stop;
use crate::scenario::tally::{Counter, ROUNDS, require, set_up, skip, violation};
use crate::scenario::traffic::Traffic;
use cache_core::{Backend, Reason};
use libc::c_int;
use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use std::time::Duration;
use suite_common::report::Property;

fn signals() -> impl Iterator<Item = c_int> {
    (1..32).chain(libc::SIGRTMIN()..=libc::SIGRTMAX())
}

/// The signals that get a handler while `start` runs. The guard's SIGSEGV is left out.
pub fn taken_by(start: impl FnOnce()) -> Vec<c_int> {
    let handler = |signal| stop::disposition(signal).sa_sigaction;
    let before: Vec<_> = signals().map(|signal| (signal, handler(signal))).collect();
    start();
    let is_taken = |&(signal, old): &(c_int, _)| signal != libc::SIGSEGV && handler(signal) != old;
    before.into_iter().filter(is_taken).map(|(signal, _)| signal).collect()
}

/// Starts the subject, and has it collect beside a running thread.
fn subjects_signals(run: &Run) -> Vec<c_int> {
    let taken = taken_by(|| {
        make_garbage(run);
        beside_a_spinner(run, || (), |_| run.settle());
    });
    run.record("signals_taken", taken.len() as u64);
    if taken.is_empty() && run.subject.backend() == Some(Backend::Signal) {
        skip("cannot tell which signal the back end took");
    }
    taken
}

/// cache-core then takes a real-time signal, which needs room in the queue and kills by default.
fn occupy_sigurg() {
    // SAFETY: ignoring a signal runs no code.
    unsafe { libc::signal(libc::SIGURG, libc::SIG_IGN) };
}

pub fn full_queue(run: &Run) {
    let limit = |soft, hard| {
        setrlimit(Resource::RLIMIT_SIGPENDING, soft, hard)
            .unwrap_or_else(|error| skip(format!("cannot limit the signal queue: {error}")));
    };
    let (soft, hard) = getrlimit(Resource::RLIMIT_SIGPENDING).expect("Linux has this limit");
    occupy_sigurg();
    if subjects_signals(run).iter().any(|&signal| signal < libc::SIGRTMIN()) {
        skip("its signal is not a real-time one, so it needs no room in the queue");
    }
    limit(0, hard);
    endure(run);
    let is_full = |reason| reason == Reason::SignalRefused(libc::EAGAIN);
    match run.subject.backend() {
        Some(Backend::Signal) => {
            _ = beside_a_spinner(run, || (), |_| require_obstacle(run, is_full))
        }
        Some(_) => run.settle(),
        None => {}
    }
    limit(soft, hard);
    beside_a_spinner(run, || (), |_| run.settle());
}

pub fn handler_replaced(run: &Run) {
    static DELIVERED: Counter = Counter::new();
    extern "C" fn count(_: c_int, _: &mut libc::siginfo_t, _: &mut libc::ucontext_t) {
        DELIVERED.add(1);
    }
    let taken = subjects_signals(run);
    taken.iter().for_each(|&signal| stop::install(signal, count, 0, false));
    endure_and_collect(run);
    let delivered = DELIVERED.get();
    require!(delivered == 0, Frees, "The program's own handler got {delivered} of its signals.");
    let ours = count as *const () as usize;
    let kept = taken.iter().all(|&signal| stop::disposition(signal).sa_sigaction == ours);
    require!(kept, Frees, "It took back a signal that the program had begun to use.");
}

pub fn handler_reset(run: &Run) {
    occupy_sigurg();
    for signal in subjects_signals(run) {
        // SAFETY: the default action runs no code.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    endure_and_collect(run);
}

/// cache-core must move to another signal, unless it was told to use that one.
fn endure_and_collect(run: &Run) {
    endure(run);
    make_garbage(run);
    beside_a_spinner(
        run,
        || (),
        |_| match &run.plan.target {
            _ if run.plan.names_its_signal() => {
                require_obstacle(run, |reason| matches!(reason, Reason::HandlerReplaced(_)));
            }
            Target::Native { .. } => run.settle(),
            Target::Library(_) => _ = run.collect(),
        },
    );
}

/// None of these may pass for proof that a reader is outside.
pub fn strays(run: &Run) {
    let taken = subjects_signals(run);
    Traffic { stalls: true, ..Traffic::CHURN }.during(run, |_| {
        while run.goes_on() {
            let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
            for thread in threads.filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
                taken.iter().for_each(|&signal| send_strays(thread, signal));
            }
            ROUNDS.add(1);
            std::thread::sleep(Duration::from_micros(200));
        }
    });
    run.settle();
}

/// One to a thread of this process, and two to whichever of them takes them.
fn send_strays(thread: c_int, signal: c_int) {
    let guess = libc::sigval { sival_ptr: std::ptr::without_provenance_mut(ROUNDS.get() as usize) };
    // SAFETY: the signal has a handler in this process.
    unsafe {
        libc::syscall(libc::SYS_tgkill, libc::getpid(), thread, signal);
        libc::kill(libc::getpid(), signal);
        libc::sigqueue(libc::getpid(), signal, guess);
    }
}

/// The main thread reads with a mark in `errno`, and with little more stack than the kernel needs.
pub fn errno_and_stack(run: &Run) {
    const AT_MINSIGSTKSZ: libc::c_ulong = 51;
    const FOR_THE_HANDLER: usize = 1024;
    const MARK: i32 = 0x7e57;
    // SAFETY: it has no preconditions.
    let frame = match unsafe { libc::getauxval(AT_MINSIGSTKSZ) } {
        0 => libc::SIGSTKSZ,
        known => libc::MINSIGSTKSZ.max(known as usize),
    };
    stop::use_alternate_stack(frame + FOR_THE_HANDLER);
    Traffic { readers: Some(0), ..Traffic::CHURN }.during(run, |road| {
        while run.goes_on() {
            let board = road.board();
            board.get(0);
            Errno::set_raw(MARK);
            (0..2000).for_each(|round| _ = board.get(round % board.size()));
            let errno = Errno::last_raw();
            require!(errno == MARK, RightValue, "errno changed to {errno} during lookups.");
        }
    });
    run.settle();
}

/// A signal sent to a thread that blocks all would stay pending.
pub fn rseq_is_silent(run: &Run) {
    let taken = subjects_signals(run);
    require!(taken.is_empty(), Frees, "The rseq back end installed handlers for {taken:?}.");
    block_signals();
    Traffic::CHURN.during(run, |_| while run.goes_on() {});
    // SAFETY: any bits are a valid set, and the calls stay within it.
    let pending = unsafe {
        let mut set = std::mem::zeroed();
        set_up("list pending signals", libc::sigpending(&mut set));
        signals().find(|&signal| libc::sigismember(&set, signal) == 1)
    };
    if let Some(signal) = pending {
        violation(Property::Frees, format!("The rseq back end sent signal {signal}."));
    }
    run.settle();
}

/// The kernel moves a thread out of a restartable sequence before any handler sees it. So the
/// readers that this must find beneath a handler were not in one.
pub fn signal_stands_alone(run: &Run) {
    handlers::plain(run);
    let restarts = cache_core::statistics().restarts;
    require!(restarts == 0, NoUseAfterFree, "The kernel restarted {restarts} signal readers.");
}
