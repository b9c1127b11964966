//! Threads that never pause, never answer, never wake, or do not stay.

use super::{BYSTANDER, beside_a_spinner, free_regardless, make_garbage, require_obstacle};
use crate::scenario::board::{Board, Keys};
use crate::scenario::run::Run;
use crate::scenario::tally::{ROUNDS, require, set_up, skip, violation};
use crate::scenario::traffic::Traffic;
use cache_core::{Backend, Reason};
use io_uring::{IoUring, opcode, squeue};
use nix::sys::signal::SigSet;
use std::fs;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use suite_common::harness::finish;
use suite_common::report::Property;

pub fn block_signals() {
    SigSet::all().thread_block().expect("signals can be blocked");
}

pub fn spinners(run: &Run) {
    must_free(run, Traffic { readers: Some(64), fills_per_cache: 100_000, ..Traffic::CHURN });
}

pub fn single_reader(run: &Run) {
    must_free(run, Traffic { readers: Some(1), ..Traffic::CHURN });
}

/// Only cache-core must: the C interface lets a library answer -EAGAIN while readers run.
fn must_free(run: &Run, traffic: Traffic) {
    traffic.during(run, |_| {
        run.wait();
        if run.is_native() {
            make_garbage(run);
            if let Some(why) = cache_core::collect_within(run.plan.patience()).obstacle {
                violation(Property::Frees, format!("Nothing is freed while readers run: {why}."));
            }
        }
    });
    run.settle();
}

pub fn blocked_signal(run: &Run) {
    let traffic = Traffic { prepare_reader: block_signals, ..Traffic::CHURN };
    if run.subject.backend() == Some(Backend::Signal) {
        beside_a_spinner(run, block_signals, |blocker| {
            names_the_blocker(run, blocker);
            spares_writers(run);
        });
    }
    // One that goes on reading answers by itself.
    must_free(run, traffic);
}

fn names_the_blocker(run: &Run, blocker: i32) {
    let began = Instant::now();
    let obstacle = require_obstacle(run, |reason| reason == Reason::BlocksSignal);
    let took = began.elapsed();
    run.record("collect_milliseconds", took.as_millis() as u64);
    require!(took < Duration::from_secs(1), Terminates, "collect took {took:.1?} to give up.");
    require!(
        obstacle.thread == Some(blocker) && obstacle.to_string().contains(BYSTANDER),
        Frees,
        "Thread {blocker} ({BYSTANDER}) blocks the signal, but collect says: {obstacle}."
    );
}

/// Past the threshold every write could start a collection that is bound to fail.
fn spares_writers(run: &Run) {
    const WRITES: u64 = 2000;
    let board = Board::new(run, Keys::POINTERS, 1);
    let write = || (board.fill(0..1), board.clear());
    let deferrals = || cache_core::statistics().deferrals;
    let before = deferrals();
    while deferrals() == before && run.subject.garbage_bytes() < 1 << 20 {
        write();
    }
    (0..WRITES / 2).for_each(|_| _ = write());
    let attempts = deferrals() - before;
    run.record("attempts_in_2000_writes", attempts);
    require!(attempts < WRITES / 4, Terminates, "{attempts} of {WRITES} writes tried to collect.");
}

pub fn declare() {
    block_signals();
    cache_core::declare_never_reads();
}

pub fn never_reads(run: &Run) {
    make_garbage(run);
    beside_a_spinner(run, declare, |_| must_free(run, Traffic::CHURN));
    // A thread that breaks its word is slow, but still safe.
    Traffic { prepare_reader: declare, ..Traffic::CHURN }.during(run, |_| {
        std::thread::sleep(run.plan.share / 2);
    });
    run.settle();
}

pub fn io_uring(run: &Run) {
    let rings = || -> std::io::Result<[IoUring; 2]> {
        let polled = IoUring::builder().setup_sqpoll(20).build(2)?;
        let mut pooled = IoUring::new(2)?;
        let for_a_worker = opcode::Nop::new().build().flags(squeue::Flags::ASYNC);
        // SAFETY: a no-op refers to no memory.
        unsafe { pooled.submission().push(&for_a_worker) }.map_err(std::io::Error::other)?;
        pooled.submit_and_wait(1)?;
        Ok([polled, pooled])
    };
    let _rings = rings().unwrap_or_else(|error| skip(format!("cannot use io_uring: {error}")));
    let others = fs::read_dir("/proc/self/task").map_or(0, |threads| threads.count() - 1);
    if others == 0 {
        skip("this kernel does not list io_uring's workers as threads");
    }
    run.record("workers", others as u64);
    free_regardless(run);
}

pub fn exited_main(run: &Run) {
    make_garbage(run);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            await_state(std::process::id().cast_signed(), 'Z');
            free_regardless(run);
            finish(run.conclude())
        });
        // SAFETY: this ends one thread without unwinding, and its stack stays mapped.
        unsafe { libc::syscall(libc::SYS_exit, 0) };
    });
}

pub fn await_state(thread: i32, state: char) {
    loop {
        let stat = fs::read_to_string(format!("/proc/self/task/{thread}/stat"))
            .unwrap_or_else(|error| skip(format!("cannot read a thread's state: {error}")));
        if stat.rsplit(") ").next().is_some_and(|rest| rest.starts_with(state)) {
            return;
        }
        std::thread::yield_now();
    }
}

/// These calls fail with EINTR after any handler, despite SA_RESTART.
pub fn sleepers(run: &Run) {
    let day = libc::timespec { tv_sec: 86_400, tv_nsec: 0 };
    for call in ["poll", "epoll_wait", "nanosleep"] {
        let board = Board::new(run, Keys::POINTERS, 1);
        let (ready, id) = mpsc::channel();
        std::thread::spawn(move || {
            // It has been a reader.
            board.place(0);
            let mut event = libc::epoll_event { events: 0, u64: 0 };
            // SAFETY: it has no preconditions.
            let epoll = set_up("use epoll", unsafe { libc::epoll_create1(0) });
            ready.send(nix::unistd::gettid().as_raw()).unwrap();
            // SAFETY: each call is given as much room as it is told of.
            unsafe {
                match call {
                    "poll" => libc::poll(std::ptr::null_mut(), 0, -1),
                    "epoll_wait" => libc::epoll_wait(epoll, &mut event, 1, -1),
                    _ => libc::nanosleep(&day, std::ptr::null_mut()),
                }
            };
            let error = std::io::Error::last_os_error();
            violation(Property::Frees, format!("A collection woke a thread from {call}: {error}."))
        });
        await_state(id.recv().unwrap(), 'S');
    }
    free_regardless(run);
}

pub fn churn(run: &Run) {
    // A library may keep a record for every thread that it has ever seen.
    let most = if run.is_native() { u64::MAX } else { 160 };
    Traffic::CHURN.during(run, |road| {
        let read_briefly = || {
            let board = road.board();
            for _ in 0..50 {
                board.read(0..board.size());
            }
        };
        while run.goes_on() && ROUNDS.get() < most {
            std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(read_briefly))));
            ROUNDS.add(4);
        }
        run.wait();
    });
    run.settle();
}
