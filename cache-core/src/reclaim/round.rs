//! The signal back end's round of questions: has each thread been outside the reader since?
//!
//! Threads are never all outside at once, so each is crossed off on its own proof. Any delivery
//! of the signal answers the round that is open then, which makes strays and latecomers harmless.

use super::Platform;
use crate::outcome::{Obstacle, Reason};
use crate::platform::{Sighting, Tid};
use crate::site::Site;

/// Linux's `PID_MAX_LIMIT` is 2²².
const TID_BITS: u32 = 22;

/// Where a signal found its thread's PC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// In no reader.
    Outside,
    /// In a reader that will use its table no more: it is done, or is being restarted.
    Leaving,
}

/// What a thread leaves in its slot, as one word. Should the round outgrow its 41 bits, every
/// answer looks old and garbage is kept.
struct Answer {
    round: usize,
    thread: Tid,
    is_clear: bool,
}

impl Answer {
    #[inline(always)]
    fn pack(self) -> usize {
        (((self.round << TID_BITS) + self.thread as usize) << 1) + usize::from(self.is_clear)
    }

    fn unpack(word: usize) -> Self {
        let thread = (word >> 1 & ((1 << TID_BITS) - 1)) as Tid;
        Self { round: word >> (TID_BITS + 1), thread, is_clear: word & 1 == 1 }
    }
}

/// The signal handler's verdict on its own thread, whose mark counts `depth` lookups under way.
///
/// The PC accounts for at most one. Any other lies beneath some handler's frame, out of reach.
/// It is never inlined, so that the `litmus` engine can read the very instructions that run.
#[inline(never)]
pub fn answer<P: Platform>(thread: Tid, position: Position, depth: usize) {
    let round = P::load(P::round(), Site::READ_ROUND);
    let is_clear = depth <= usize::from(position == Position::Leaving);
    P::store(P::answer_slot(thread), Answer { round, thread, is_clear }.pack(), Site::ANSWER);
}

pub struct Round {
    number: usize,
    /// The threads that still lack proof, once there is a whole list.
    suspects: Option<Vec<Tid>>,
}

impl Round {
    pub fn open<P: Platform>(_: &mut P::Guard) -> Self {
        let number = P::load(P::round(), Site::UNDER_LOCK) + 1;
        P::store(P::round(), number, Site::OPEN_ROUND);
        Self { number, suspects: None }
    }

    /// Goes over the suspects once, without waiting for any.
    pub fn poll<P: Platform>(&mut self) -> Result<(), Obstacle> {
        let suspects = match &mut self.suspects {
            Some(suspects) => suspects,
            unlisted => unlisted.insert(every_thread::<P>()?),
        };
        let mut worst: Option<Obstacle> = None;
        suspects.retain(|&thread| {
            let Err(reason) = examine::<P>(thread, self.number) else { return false };
            // A thread that is stuck settles the matter, however soon the slow ones answer.
            if worst.is_none_or(|worst| worst.reason == Reason::NoAnswer) {
                worst = Some(Obstacle::at(thread, reason));
            }
            true
        });
        worst.map_or(Ok(()), Err)
    }
}

/// Every thread that was alive at some instant of this call. Any born later is no danger.
///
/// A listing can skip threads. But one that was listed before the count and is alive after it
/// was counted, so if there are as many of those as the count, none is missing.
fn every_thread<P: Platform>() -> Result<Vec<Tid>, Reason> {
    let mut threads = Vec::new();
    P::list_threads(&mut threads)?;
    let count = P::count_threads()?;
    // The youngest are the likeliest to exit, so they are asked first.
    threads.sort_unstable_by(|a, b| b.cmp(a));
    threads.dedup();
    let mut alive = 0;
    for &thread in &threads {
        alive += usize::from(P::is_alive(thread)?);
    }
    if alive == count { Ok(threads) } else { Err(Reason::ThreadsChanging) }
}

/// Finds proof for one thread, or else asks it for some if that can help.
fn examine<P: Platform>(thread: Tid, round: usize) -> Result<(), Reason> {
    let answer = Answer::unpack(P::load(P::answer_slot(thread), Site::READ_ANSWER));
    let has_answered = answer.thread == thread && answer.round >= round;
    if has_answered && answer.is_clear {
        return Ok(());
    }
    match P::inspect(thread)? {
        Sighting::Harmless | Sighting::Still(0) => return Ok(()),
        Sighting::Still(_) => return Err(Reason::ReaderUnderHandler),
        Sighting::BlocksSignal if !has_answered => return Err(Reason::BlocksSignal),
        Sighting::BlocksSignal | Sighting::SignalPending => {}
        Sighting::Reachable => P::signal(thread)?,
    }
    Err(if has_answered { Reason::ReaderUnderHandler } else { Reason::NoAnswer })
}
