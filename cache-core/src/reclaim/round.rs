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

/// A thread's verdict on itself, with `depth` lookups under way, from its handler or as it wakes.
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
    /// Every thread before this cursor has given proof.
    proven: usize,
}

impl Round {
    pub fn open<P: Platform>(_: &mut P::Guard) -> Self {
        let number = P::load(P::round(), Site::UNDER_LOCK) + 1;
        P::store(P::round(), number, Site::OPEN_ROUND);
        Self { number, proven: 0 }
    }

    /// Goes over the threads once, without waiting for any.
    pub fn poll<P: Platform>(&mut self) -> Result<(), Obstacle> {
        let (mut cursor, mut worst) = (self.proven, None::<Obstacle>);
        while let Some(thread) = P::next_reader(&mut cursor) {
            match (examine::<P>(thread, self.number), worst.map(|worst| worst.reason)) {
                (Ok(()), None) => self.proven = cursor,
                // A thread that is stuck settles the matter, however soon the slow ones answer.
                (Err(reason), None | Some(Reason::NoAnswer)) => {
                    worst = Some(Obstacle::at(thread, reason));
                }
                _ => {}
            }
        }
        worst.map_or(Ok(()), Err)
    }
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
