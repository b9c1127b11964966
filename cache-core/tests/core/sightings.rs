//! What the collector learns of real threads, and how it takes its signal.

use std::collections::BTreeSet;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use cache_core::seam::{Native, Sighting, Threads, Tid};
use cache_core::{Reason, statistics};

use crate::support::{alone, beside, gettid, in_fork, is_asleep, look_up, make_garbage, set_limit};

/// Whether a thread that is on its way to a lasting state gets there.
fn comes_to(thread: Tid, expected: Sighting) -> bool {
    let started = Instant::now();
    let mut sightings = std::iter::repeat_with(|| Native::inspect(thread))
        .take_while(|_| started.elapsed() < Duration::from_secs(10));
    sightings.any(|sighting| sighting == Ok(expected))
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

/// A collector looks at threads only once it has opened a round.
fn open_a_round() {
    make_garbage();
    assert!(cache_core::collect().obstacle.is_none());
}

#[test]
fn a_running_thread_is_told_by_its_signal_mask() {
    alone(&["signal"], || {
        open_a_round();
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

fn readers() -> Vec<Tid> {
    let mut cursor = 0;
    std::iter::from_fn(|| Native::next_reader(&mut cursor)).collect()
}

#[test]
fn a_sleeper_is_seen_once_without_a_signal_even_in_a_process_that_is_not_dumpable() {
    alone(&["signal"], || {
        for gives_up_root in [false, true] {
            // SAFETY: neither call takes a pointer.
            let _ = gives_up_root
                && unsafe {
                    libc::setuid(65534) == 0 || libc::prctl(libc::PR_SET_DUMPABLE, 0) == 0
                };
            let ((tell, told), (wake, woken)) = (mpsc::channel(), mpsc::channel::<()>());
            let sleeper = thread::spawn(move || (look_up(), tell.send(gettid()), woken.recv()));
            let id = told.recv().unwrap();
            assert_eq!(readers(), [id]);
            assert!(comes_to(id, Sighting::Still(0)) && is_asleep(id));
            assert_eq!((readers(), Native::inspect(id)), (vec![], Ok(Sighting::Harmless)));
            drop((wake, sleeper));
        }
    });
}

#[test]
fn a_thread_that_has_exited_loses_its_seat() {
    alone(&["signal"], || {
        let id = thread::spawn(|| (look_up(), gettid()).1).join().unwrap();
        assert!(comes_to(id, Sighting::Harmless) && readers().is_empty());
        assert_eq!(Native::signal(0), Err(Reason::SignalRefused(libc::EINVAL)));
    });
}

#[test]
fn a_thread_that_cannot_be_looked_at_is_asked() {
    alone(&["signal"], || {
        open_a_round();
        let test = |id| {
            set_limit(libc::RLIMIT_NOFILE, 0);
            assert_eq!(Native::inspect(id), Ok(Sighting::Reachable));
        };
        beside(|| (), || (), test);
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
            look_up();
            // SAFETY: one call ends the process, and the other a thread whose stack stays mapped.
            unsafe {
                thread::spawn(move || libc::_exit(i32::from(!comes_to(main, Sighting::Harmless))));
                libc::syscall(libc::SYS_exit, 1) == 0
            }
        }));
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
