//! What the collector learns of real threads, and how it takes its signal.

use std::collections::BTreeSet;
use std::io::Read;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use cache_core::seam::{Native, Sighting, Threads, Tid};
use cache_core::{Reason, statistics};

use crate::support::{alone, beside, block_signals, gettid, in_fork, set_limit};

/// Whether a thread that is on its way to a lasting state gets there.
fn comes_to(thread: Tid, expected: Sighting) -> bool {
    let started = Instant::now();
    while Native::inspect(thread) != Ok(expected) && started.elapsed() < Duration::from_secs(10) {
        thread::yield_now();
    }
    Native::inspect(thread) == Ok(expected)
}

fn action(signal: i32) -> libc::sigaction {
    // SAFETY: the action is only read.
    unsafe {
        let mut action = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action
    }
}

fn block(signal: i32) {
    // SAFETY: zeroes are an empty set.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigaddset(&mut set, signal);
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, std::ptr::null_mut());
    }
}

#[test]
fn a_running_thread_is_told_by_its_signal_mask() {
    alone(&["signal"], || {
        let sighting = |prepare: fn(), expected| {
            beside(prepare, || (), |id| assert_eq!(Native::inspect(id), Ok(expected)));
        };
        sighting(|| (), Sighting::Reachable);
        sighting(|| block(libc::SIGURG), Sighting::BlocksSignal);
        sighting(
            || [-1, 1].into_iter().for_each(|by| block(libc::SIGURG + by)),
            Sighting::Reachable,
        );
        sighting(cache_core::declare_never_reads, Sighting::Harmless);
    });
}

#[test]
fn a_sleeper_is_seen_without_a_signal_and_is_harmless_once_gone() {
    alone(&["signal"], || {
        let ((tell, told), (wake, woken)) = (mpsc::channel(), mpsc::channel::<()>());
        let sleeper = thread::spawn(move || (tell.send(gettid()), woken.recv()));
        let id = told.recv().unwrap();
        assert!(comes_to(id, Sighting::Still(0)) && Native::is_alive(id) == Ok(true));
        drop((wake, sleeper));
        while Native::is_alive(id) == Ok(true) {
            thread::yield_now();
        }
        assert_eq!((Native::inspect(id), Native::signal(id)), (Ok(Sighting::Harmless), Ok(())));
        assert_eq!(Native::signal(0), Err(Reason::SignalRefused(libc::EINVAL)));
    });
}

#[test]
fn a_sleeper_whose_robust_list_is_not_glibc_s_is_asked_instead() {
    alone(&["signal"], || {
        static ELSEWHERE: [usize; 1 << 16] = [0; _];
        let (tell, told) = mpsc::channel();
        thread::spawn(move || {
            let (mut reader, writer) = std::io::pipe().unwrap();
            tell.send(gettid()).unwrap();
            // SAFETY: the kernel walks the list only at the thread's exit, and finds it ended.
            // The child has its own memory, and leaves by `_exit` once this process has gone.
            unsafe {
                libc::syscall(libc::SYS_set_robust_list, &ELSEWHERE[1 << 15], 24);
                // No handler runs on a thread that waits for such a child.
                libc::syscall(libc::SYS_clone, libc::CLONE_VFORK as u64, 0_u64);
                drop(writer);
                libc::_exit(reader.read(&mut [0]).is_err().into());
            }
        });
        let id = told.recv().unwrap();
        let syscall = || std::fs::read_to_string(format!("/proc/self/task/{id}/syscall")).unwrap();
        while !syscall().starts_with(&format!("{} ", libc::SYS_clone)) {
            thread::yield_now();
        }
        assert_eq!((Native::inspect(id), Native::signal(id)), (Ok(Sighting::Reachable), Ok(())));
        assert_eq!(Native::inspect(id), Ok(Sighting::SignalPending));
    });
}

#[test]
fn a_thread_that_cannot_be_looked_at_is_not_taken_for_gone() {
    alone(&["signal"], || {
        let test = |id| {
            set_limit(libc::RLIMIT_NOFILE, 0);
            assert_eq!(Native::inspect(id), Err(Reason::NoProc(libc::EMFILE)));
        };
        beside(|| (), || (), test);
    });
}

#[test]
fn an_io_uring_worker_is_harmless() {
    alone(&["signal"], || {
        let threads = || {
            let mut threads = Vec::new();
            Native::list_threads(&mut threads).map(|()| threads).unwrap()
        };
        let before = threads();
        // The third word of `io_uring_params` has the flags, and 2 asks for a polling thread.
        let mut parameters = [0_u32; 30];
        parameters[2] = 2;
        // SAFETY: the kernel writes only the parameters. A sandbox may refuse the call.
        let ring = unsafe { libc::syscall(libc::SYS_io_uring_setup, 1, &mut parameters) };
        let workers = threads().into_iter().filter(|thread| !before.contains(thread));
        let harmless = workers.filter(|&worker| comes_to(worker, Sighting::Harmless));
        assert_eq!(harmless.count(), usize::from(ring >= 0));
    });
}

#[test]
fn neighbouring_threads_answer_in_different_slots() {
    let slots: BTreeSet<_> =
        (70_000..71_000).map(|thread| std::ptr::from_ref(Native::answer_slot(thread))).collect();
    assert_eq!(slots.len(), 1000);
}

#[test]
fn a_long_wait_leaves_the_processor_to_others() {
    let started = Native::now();
    Native::pause(7);
    assert!(Native::now() - started >= Duration::from_millis(2));
}

#[test]
fn a_main_thread_that_has_exited_is_harmless() {
    alone(&["signal"], || {
        assert!(in_fork(|| {
            let main = gettid();
            // SAFETY: one call ends the process, and the other a thread whose stack stays mapped.
            unsafe {
                thread::spawn(move || libc::_exit(i32::from(!comes_to(main, Sighting::Harmless))));
                libc::syscall(libc::SYS_exit, 1) == 0
            }
        }));
    });
}

#[test]
fn a_thread_that_takes_a_worker_s_name_is_no_worker() {
    alone(&["signal"], || {
        let pose = || {
            block_signals();
            // SAFETY: the name is a C string.
            unsafe { libc::prctl(libc::PR_SET_NAME, c"iou-) 4 4 4 4 4".as_ptr()) };
        };
        beside(pose, || (), |id| assert_eq!(Native::inspect(id), Ok(Sighting::BlocksSignal)));
    });
}

#[test]
fn the_handler_restarts_calls_and_uses_the_alternate_stack() {
    alone(&["signal:40"], || {
        cache_core::backend().unwrap();
        let wanted = libc::SA_SIGINFO | libc::SA_RESTART | libc::SA_ONSTACK;
        assert_eq!(action(40).sa_flags & wanted, wanted);
        assert_eq!((Native::signal(gettid()), statistics().samples_inside), (Ok(()), 0));

        let ours = action(40);
        for sa_flags in [wanted | libc::SA_RESETHAND, libc::SA_RESTART] {
            // SAFETY: the signal is not sent while it has these flags.
            unsafe {
                libc::sigaction(40, &libc::sigaction { sa_flags, ..ours }, std::ptr::null_mut())
            };
            assert_eq!(Native::signal(gettid()), Err(Reason::HandlerReplaced(40)));
        }
    });
}

#[test]
fn a_signal_that_this_thread_blocks_is_taken_last() {
    alone(&["signal"], || {
        block(libc::SIGURG);
        let mut order = Vec::new();
        while Native::signal(gettid()).is_ok() {
            let is_ours = |&signal: &i32| action(signal).sa_sigaction > libc::SIG_IGN;
            let taken = [libc::SIGURG].into_iter().chain(libc::SIGRTMIN()..=64).find(is_ours);
            order.push(taken.unwrap());
            // SAFETY: ignoring runs no code.
            unsafe { libc::signal(taken.unwrap(), libc::SIG_IGN) };
        }
        assert_eq!(order, Vec::from_iter((49..=64).chain((34..49).rev()).chain([libc::SIGURG])));
        assert_eq!(Native::signal(gettid()), Err(Reason::NoFreeSignal));
    });
}
