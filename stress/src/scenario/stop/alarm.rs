//! A timer that signals its own thread a few microseconds from now.

use super::signal::{ARRIVED, SIGNAL};
use crate::scenario::tally::skip;
use fastrand::Rng;
use nix::sys::signal::{SigEvent, SigevNotify};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const SHORTEST_SPAN: u64 = 4_000;
const LONGEST_SPAN: u64 = 4_000_000;

pub struct Alarm {
    timer: Timer,
    rng: Rng,
    /// The longest delay, in nanoseconds. It follows the machine's speed.
    span: u64,
}

impl Alarm {
    pub fn new(rng: Rng) -> Self {
        let thread_id = nix::unistd::gettid().as_raw();
        let event = SigevNotify::SigevThreadId { signal: SIGNAL, thread_id, si_value: 0 };
        let timer = Timer::new(ClockId::CLOCK_MONOTONIC, SigEvent::new(event))
            .unwrap_or_else(|error| skip(format!("cannot make a timer: {error}")));
        Self { timer, rng, span: 4 * SHORTEST_SPAN }
    }

    pub fn set(&mut self) {
        let delay = Duration::from_nanos(self.rng.u64(1..self.span));
        ARRIVED.with(|arrived| arrived.store(false, Relaxed));
        let once = Expiration::OneShot(delay.into());
        self.timer.set(once, TimerSetTimeFlags::empty()).expect("a live timer can be set");
        // One that has rung already stopped nothing but this function.
        let span = if self.is_set() { self.span - self.span / 16 } else { self.span * 3 / 2 };
        self.span = span.clamp(SHORTEST_SPAN, LONGEST_SPAN);
    }

    pub fn is_set(&self) -> bool {
        !ARRIVED.with(|arrived| arrived.load(Relaxed))
    }
}
