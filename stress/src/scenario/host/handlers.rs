//! The program's own signal handlers, on top of readers.

use crate::scenario::board::Board;
use crate::scenario::park::{Act, Lot, Style};
use crate::scenario::run::Run;
use crate::scenario::stop::{self, Handler, Witness};
use crate::scenario::tally::{ROUNDS, STOPS, set_up, skip};
use crate::scenario::traffic::Traffic;
use cache_core::seam;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{OnceLock, mpsc};
use std::time::{Duration, Instant};

const ROOMY_STACK: usize = 256 << 10;

pub fn profiling_timer(run: &Run) {
    /// As long as a profiler might take to unwind a stack. On top of a marked reader it stays for
    /// long enough that a writer collects, even on a machine with few cores.
    extern "C" fn sample(_: libc::c_int, _: &mut libc::siginfo_t, _: &mut libc::ucontext_t) {
        STOPS.add(1);
        let began = Instant::now();
        while began.elapsed() < Duration::from_micros(500) {}
        // SAFETY: the mark is only read. Relaxed: it is this thread's own.
        let is_on_reader =
            unsafe { seam::Native::own_mark() }.is_some_and(|mark| !mark.load(Relaxed).is_null());
        while is_on_reader && began.elapsed() < Duration::from_millis(20) {
            std::thread::yield_now();
        }
    }
    let set_period = |tv_usec| {
        let period = libc::timeval { tv_sec: 0, tv_usec };
        let timer = libc::itimerval { it_interval: period, it_value: period };
        // SAFETY: the call only reads `timer`.
        let status =
            unsafe { libc::syscall(libc::SYS_setitimer, libc::ITIMER_PROF, &timer, 0_usize) };
        set_up("start the profiling timer", status);
    };
    super::make_garbage(run);
    if stop::disposition(libc::SIGPROF).sa_sigaction != libc::SIG_DFL {
        skip("the subject uses SIGPROF itself");
    }
    stop::install(libc::SIGPROF, sample, 0, false);
    set_period(2000);
    // The writer's own collections wait a handler out, and so never report a reader beneath it.
    Traffic::CHURN.during(run, |_| {
        while run.goes_on() {
            let _ = run.subject.collect_briefly();
            std::thread::sleep(Duration::from_millis(2));
        }
    });
    set_period(0);
    run.settle();
}

fn park(run: &Run, style: Style) {
    Lot::new(run, style).trials();
}

pub fn plain(run: &Run) {
    park(run, Style::of(Handler::Plain));
}

pub fn no_defer(run: &Run) {
    park(run, Style::of(Handler::NoDefer));
}

pub fn alternate_stack(run: &Run) {
    stop::use_alternate_stack(ROOMY_STACK);
    park(run, Style::of(Handler::AlternateStack));
}

pub fn masked(run: &Run) {
    park(run, Style::of(Handler::Masked));
}

pub fn one_shot(run: &Run) {
    park(run, Style::of(Handler::OneShot));
}

pub fn unblocked(run: &Run) {
    let around = |_: &Board, wait: &mut dyn FnMut()| {
        Handler::unblock();
        wait();
    };
    park(run, Style { around: &around, ..Style::of(Handler::Plain) });
}

pub fn descheduled(run: &Run) {
    park(run, Style { meanwhile: stop::relay_pending, ..Style::of(Handler::Masked) });
}

/// The reader stands for one that stays on its CPU, so only the library can have it restarted.
pub fn running_reader(run: &Run) {
    if !stop::CAN_STEP {
        skip("needs the trap flag of x86_64");
    }
    let (witness, mut rng) = (Witness::start(), run.rng());
    let lot = Lot::new(run, Style { witness: Some(&witness), ..Style::of(Handler::Plain) });
    // Whatever the share of time.
    for act in [Act::Retire, Act::Grow, Act::Flood] {
        (1..=3).for_each(|lead| lot.aimed_trial(act, lead, &mut rng));
    }
    lot.trials();
}

/// The inner lookup must not cancel whatever protects the outer one.
pub fn calls_get(run: &Run) {
    // Relaxed: hints for the watchdog. The count is odd during an inner lookup.
    let (edges, done) = (AtomicU64::new(0), AtomicBool::new(run.is_native()));
    let around = |board: &Board, wait: &mut dyn FnMut()| {
        edges.fetch_add(1, Relaxed);
        board.get(0);
        edges.fetch_add(1, Relaxed);
        wait();
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let (mut seen, mut ticks) = (0, 0);
            while !done.load(Relaxed) {
                std::thread::sleep(Duration::from_millis(10));
                let now = edges.load(Relaxed);
                (seen, ticks) = (now, if now == seen && now % 2 == 1 { ticks + 1 } else { 0 });
                if ticks == 30 {
                    skip("its get blocks in a handler that has interrupted a get, as a lock does");
                }
            }
        });
        park(run, Style { around: &around, ..Style::of(Handler::Plain) });
        done.store(true, Relaxed);
    });
}

/// Outlasts a timeout after which a library takes silence for consent.
pub fn silent_reader(run: &Run) {
    let (mut rng, long) = (run.rng(), run.plan.share.min(Duration::from_secs(3)));
    let lot = Lot::new(run, Style::of(Handler::Masked));
    while run.goes_on() {
        lot.aimed_trial(Act::Linger(long), 2, &mut rng);
    }
    run.settle();
}

/// Each thread in turn is the only reader in flight, so that none can hide behind another.
pub fn every_thread(run: &Run) {
    // A library may have room for only a word's bits of them.
    let threads = if run.is_native() { 6 } else { 68 };
    let (turn_ended, await_turn) = mpsc::channel();
    let lot = OnceLock::new();
    let take_turn = |lot: &Lot| {
        let mut rng = run.rng();
        lot.aimed_trial(Act::Retire, rng.u32(1..4), &mut rng);
    };
    std::thread::scope(|scope| {
        let spawn = |_| {
            let (cue, cues) = mpsc::channel();
            let (turn_ended, lot) = (turn_ended.clone(), &lot);
            let serve = move || {
                for () in cues {
                    take_turn(lot.get().unwrap());
                    turn_ended.send(()).unwrap();
                }
            };
            (cue, scope.spawn(serve))
        };
        // Some threads are older than the subject, and some younger than its first collection.
        let mut team: Vec<_> = (0..2).map(spawn).collect();
        super::make_garbage(run);
        run.settle();
        let lot = lot.get_or_init(|| {
            team.extend((2..threads - 1).map(spawn));
            Lot::new(run, Style::of(Handler::Plain))
        });
        // The last of all, after the partner's.
        team.push(spawn(threads));
        // The main thread is `None`, and the youngest come next.
        let turns = [None].into_iter().chain(team.iter().rev().map(Some)).cycle();
        for (turn, member) in turns.enumerate() {
            if !run.goes_on() && (turn > threads || run.is_overdue()) {
                break;
            }
            match member {
                Some((cue, _)) => cue.send(()).map(|()| await_turn.recv().unwrap()).unwrap(),
                None => take_turn(lot),
            }
            ROUNDS.add(1);
        }
        for (cue, thread) in team {
            drop(cue);
            thread.join().unwrap();
        }
    });
    run.settle();
}
