//! Choosing the back end, once, before the first table is published. It takes microseconds.
//!
//! The choice is one word, and the gate follows from it. So whoever finds a choice made and the
//! gate still closed, as the child of a fork may, opens it.

use super::barrier::{self, DESCRIPTOR_FIELD, Lack};
use super::process::{Guard, Host};
use super::signal;
use crate::arch;
use crate::error::Error;
use crate::outcome::{Backend, Reclaim};
use crate::platform::Gate;
use crate::site::Site;

#[derive(Clone, Copy)]
enum Choice {
    /// With the offset of the rseq area from the thread pointer.
    Rseq(isize),
    AnySignal,
    ChosenSignal,
    BadEnvironment,
    NoRseq(Lack),
    NoSignal(i32),
}

impl Choice {
    fn pack(self) -> usize {
        let (kind, detail) = match self {
            Self::Rseq(area) => (1, area),
            Self::AnySignal => (2, 0),
            Self::ChosenSignal => (3, 0),
            Self::BadEnvironment => (4, 0),
            Self::NoRseq(lack) => (5, lack as isize),
            Self::NoSignal(number) => (6, number as isize),
        };
        ((detail << 8) + kind) as usize
    }

    fn made<H: Host>() -> Option<Self> {
        let word = H::load(&H::process().choice, Site::UNORDERED);
        let detail = word as isize >> 8;
        Some(match word as u8 {
            1 => Self::Rseq(detail),
            2 => Self::AnySignal,
            3 => Self::ChosenSignal,
            4 => Self::BadEnvironment,
            5 => Self::NoRseq(*Lack::ALL.get(detail as usize)?),
            6 => Self::NoSignal(detail as i32),
            _ => return None,
        })
    }

    fn backend(self) -> Result<Backend, Error> {
        match self {
            Self::Rseq(_) => Ok(Backend::Rseq),
            Self::AnySignal | Self::ChosenSignal => Ok(Backend::Signal),
            Self::BadEnvironment => Err(Error::BadEnvironment),
            Self::NoRseq(lack) => Err(Error::RseqUnavailable(lack.sentence())),
            Self::NoSignal(number) => Err(Error::SignalUnavailable(number)),
        }
    }
}

#[inline(always)]
pub fn gate<H: Host>() -> Gate {
    Gate(H::load(H::gate(), Site::UNORDERED) as isize)
}

/// The gate that the choice calls for. Marked readers need nothing of the kernel, so where the
/// choice cannot be met caches work, though nothing is freed.
pub fn unwatched_gate<H: Host>() -> Gate {
    // A reader that has seen the gate open comes here.
    H::load(H::gate(), Site::SEE_GATE);
    rseq_area::<H>().and_then(gate_for).unwrap_or(Gate::MARKED)
}

/// A gate must lie above 0, which is the mask word of a new cache. Readers take 32 bits of it.
pub fn gate_for(area: isize) -> Option<Gate> {
    let gate = area + DESCRIPTOR_FIELD + arch::GATE_BIAS;
    (gate > 0 && i32::try_from(area + DESCRIPTOR_FIELD).is_ok()).then_some(Gate(gate))
}

pub fn rseq_area<H: Host>() -> Option<isize> {
    if let Some(Choice::Rseq(area)) = Choice::made::<H>() { Some(area) } else { None }
}

pub fn is_signal_chosen<H: Host>() -> bool {
    matches!(Choice::made::<H>(), Some(Choice::ChosenSignal))
}

pub fn backend<H: Host>() -> Result<Backend, Error> {
    Choice::made::<H>().expect("the back end starts before there is any garbage").backend()
}

#[inline]
pub fn start<H: Host>() {
    if H::load(H::gate(), Site::SEE_GATE) == Gate::CLOSED.0 as usize {
        start_from_environment::<H>();
    }
}

#[cold]
fn start_from_environment<H: Host>() {
    let wish = H::with_variable(c"MCACHE_RECLAIM", |text| str::from_utf8(text).ok()?.parse().ok());
    if let Err(failure) = wish.ok_or(Choice::BadEnvironment).and_then(choose::<H>) {
        let _ = settle::<H>(|_| Ok(failure));
    }
}

pub fn configure<H: Host>(wish: Reclaim) -> Result<Backend, Error> {
    choose::<H>(wish).or_else(|failure| failure.backend().map(drop))?;
    match (wish, backend::<H>()) {
        (Reclaim::Auto, Ok(backend))
        | (Reclaim::Rseq, Ok(backend @ Backend::Rseq))
        | (Reclaim::Signal(None), Ok(backend @ Backend::Signal)) => Ok(backend),
        (Reclaim::Signal(Some(number)), Ok(Backend::Signal)) if signal::is_ours::<H>(number) => {
            Ok(Backend::Signal)
        }
        _ => Err(Error::AlreadyStarted),
    }
}

/// Meets the wish, unless a choice is made already. A failure leaves the choice open.
fn choose<H: Host>(wish: Reclaim) -> Result<(), Choice> {
    let rseq = || {
        let area = barrier::prepare::<H>()?;
        gate_for(area).map(|_| Choice::Rseq(area)).ok_or(Lack::OutOfReach)
    };
    let choice = match wish {
        _ if let Some(made) = Choice::made::<H>() => Ok(made),
        Reclaim::Auto => Ok(rseq().unwrap_or(Choice::AnySignal)),
        Reclaim::Rseq => rseq().map_err(Choice::NoRseq),
        Reclaim::Signal(None) => Ok(Choice::AnySignal),
        Reclaim::Signal(Some(number)) => {
            let is_allowed = signal::may_be_chosen::<H>(number);
            return settle::<H>(|guard| {
                let is_installed = is_allowed && signal::install(guard, number);
                if is_installed { Ok(Choice::ChosenSignal) } else { Err(Choice::NoSignal(number)) }
            });
        }
    };
    settle::<H>(|_| choice)
}

fn settle<H: Host>(make: impl FnOnce(&Guard<H>) -> Result<Choice, Choice>) -> Result<(), Choice> {
    let guard = Guard::<H>::take();
    if Choice::made::<H>().is_none() {
        H::store(&H::process().choice, make(&guard)?.pack(), Site::UNORDERED);
    }
    let gate = if H::is_watched() { Gate::WATCHED } else { unwatched_gate::<H>() };
    H::store(H::gate(), gate.0 as usize, Site::OPEN_GATE);
    Ok(())
}
