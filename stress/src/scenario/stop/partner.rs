//! A second thread that acts while the first is stopped in a signal handler.
//!
//! The stopped thread may hold a lock that the action needs. It therefore waits only while the
//! action makes progress, or only lacks a CPU, and then carries on.

use super::pulse::{Pulse, Turns};
use crate::scenario::tally::OVERLAPS;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

const IDLE: u32 = 0;
const CUED: u32 = 1;
const ACTING: u32 = 2;
const DISMISSED: u32 = 3;
const POLL: Duration = Duration::from_micros(100);

/// It is given a function to call after each operation, as a sign of progress.
pub type Action<'a> = &'a (dyn Fn(&dyn Fn()) + Sync);

pub struct Partner {
    stage: Arc<Stage>,
    thread: Option<JoinHandle<()>>,
}

struct Stage {
    /// A futex. Release stores and Acquire loads: each side sees what the other did in its turn.
    state: AtomicU32,
    /// Relaxed: a hint.
    progress: AtomicU32,
    act: Mutex<Option<Action<'static>>>,
    pulse: OnceLock<Pulse>,
}

/// How a stopped thread waits.
#[derive(Clone, Copy)]
pub struct Wait {
    /// For how long one operation of the partner's may be stuck.
    pub patience: Duration,
    /// A collector can inspect a sleeping thread, and has to signal a running one.
    pub asleep: bool,
}

impl Wait {
    /// For a partner that may well need a lock which the stopped thread holds.
    pub const BRIEFLY: Self = Self { patience: Duration::from_micros(400), asleep: true };
}

/// Starts the partner's action. Its methods are async-signal-safe.
pub struct Cue<'a>(&'a Stage);

impl Partner {
    pub fn start() -> Self {
        let (state, progress) = (AtomicU32::new(IDLE), AtomicU32::new(0));
        let stage =
            Arc::new(Stage { state, progress, act: Mutex::new(None), pulse: OnceLock::new() });
        let served = Arc::clone(&stage);
        Self { stage, thread: Some(std::thread::spawn(move || served.serve())) }
    }

    /// Runs `work`, which may cue `act` any number of times, and waits for the last one to end.
    /// One thread at a time may call this.
    pub fn offer<T>(&self, act: Action, work: impl FnOnce(&Cue) -> T) -> T {
        let stage = &*self.stage;
        // SAFETY: the partner is idle and the slot is empty again before the borrow ends.
        *stage.act.lock().unwrap() =
            Some(unsafe { std::mem::transmute::<Action, Action<'static>>(act) });
        let result = work(&Cue(stage));
        while let state @ (CUED | ACTING) = stage.state.load(Acquire) {
            stage.sleep_while(state, Duration::from_secs(1));
        }
        *stage.act.lock().unwrap() = None;
        result
    }
}

impl Drop for Partner {
    fn drop(&mut self) {
        self.stage.announce(DISMISSED);
        self.thread.take().map(JoinHandle::join);
    }
}

impl Stage {
    fn serve(&self) {
        if let Some(pulse) = Pulse::of_this_thread() {
            self.pulse.get_or_init(|| pulse);
        }
        loop {
            match self.state.load(Acquire) {
                DISMISSED => return,
                CUED => {
                    let act = self.act.lock().unwrap().expect("only an offer has a cue");
                    self.state.store(ACTING, Release);
                    act(&|| _ = self.progress.fetch_add(1, Relaxed));
                    self.announce(IDLE);
                }
                state => self.sleep_while(state, Duration::from_secs(1)),
            }
        }
    }

    fn announce(&self, state: u32) {
        self.state.store(state, Release);
        let wake = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the futex is a live word.
        unsafe { libc::syscall(libc::SYS_futex, self.state.as_ptr(), wake, i32::MAX) };
    }

    fn sleep_while(&self, state: u32, longest: Duration) {
        let wait = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
        let timeout = nix::sys::time::TimeSpec::from(longest);
        // SAFETY: the futex is a live word, and the timeout a live `timespec`.
        unsafe { libc::syscall(libc::SYS_futex, self.state.as_ptr(), wait, state, &timeout) };
    }
}

impl Cue<'_> {
    /// Has the partner act, unless it is still stuck in the last action, and polls `meanwhile`
    /// until it is done or stuck.
    pub fn play(&self, wait: Wait, mut meanwhile: impl FnMut()) {
        let Self(stage) = self;
        if stage.state.load(Acquire) != IDLE {
            return;
        }
        stage.announce(CUED);
        let (mut seen, mut since, mut turns) = (None, Instant::now(), Turns::default());
        while let state @ (CUED | ACTING) = stage.state.load(Acquire) {
            let progress = (state == ACTING).then(|| stage.progress.load(Relaxed));
            if progress.is_none() || progress != seen {
                (seen, since, turns) = (progress, Instant::now(), Turns::default());
            } else if since.elapsed() > wait.patience
                && stage.pulse.get().is_none_or(|pulse| pulse.is_stuck(&mut turns))
                // It may have gone on, and then to sleep, since the loads above.
                && (stage.state.load(Acquire), Some(stage.progress.load(Relaxed))) == (state, seen)
            {
                return;
            }
            meanwhile();
            if wait.asleep {
                stage.sleep_while(state, POLL.max(since.elapsed() / 4));
            } else {
                std::thread::yield_now();
            }
        }
        OVERLAPS.add(1);
    }
}
