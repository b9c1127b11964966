//! What a collector can learn of a thread that has looked up, and how it asks for more.

use super::calls::{self, bit};
use super::process::Host;
use super::procfs::{self, State};
use super::roster::Roster;
use super::seat::{Phase, Seat};
use super::{mark, signal, startup};
use crate::outcome::Reason;
use crate::platform::{Sighting, Tid};
use crate::site::Site;

/// A thread that is found idle is left dormant, so it costs nothing until its next lookup.
pub fn inspect<H: Host>(thread: Tid) -> Result<Sighting, Reason> {
    let found = H::roster().find::<H>(thread).filter(|(_, status)| status.may_read());
    let Some((seat, status)) = found else { return Ok(Sighting::Harmless) };
    if thread == H::recorded_id() {
        mark::disown::<H>(seat);
        return Ok(Sighting::Still(0));
    }
    // First, so that what is seen below holds until the thread itself says otherwise.
    let Some(drowsy) = seat.enter::<H>(status, Phase::Drowsy) else {
        return Ok(Sighting::SignalPending);
    };
    let id = id_in_proc::<H>(seat);
    let seen = procfs::status::<H>(id, thread);
    if seen.as_ref().map_or_else(|| calls::is_gone::<H>(thread), |s| s.state == State::Exited) {
        // SAFETY: it is drowsy, and has just been seen to be gone.
        unsafe { Roster::vacate::<H>(seat, drowsy, H::generation()) };
        return Ok(Sighting::Harmless);
    }
    let seen = seen.unwrap_or(procfs::Status { state: State::Running, blocked: 0, pending: 0 });
    let is_still = seen.state != State::Running && procfs::was_off_cpu::<H>(id);
    if is_still && (H::load(&seat.mark, Site::READ_MARK) == 0 || mark::is_overdue::<H>(seat)) {
        seat.enter::<H>(drowsy, Phase::Dormant);
        return Ok(Sighting::Still(0));
    }

    let signal = bit(signal::number::<H>(startup::is_signal_chosen::<H>())?);
    let is_blocked = seen.blocked & signal != 0;
    let is_asked = H::load(&seat.asked, Site::UNORDERED) == round::<H>();
    Ok(match () {
        // A sleeper with a mark is woken, since only its handler can tell if the mark is stale.
        () if is_still && (is_blocked || seen.state == State::Held) => Sighting::Still(1),
        () if is_blocked => Sighting::BlocksSignal,
        () if is_asked || seen.pending & signal != 0 => Sighting::SignalPending,
        () => Sighting::Reachable,
    })
}

pub fn ask<H: Host>(thread: Tid) -> Result<(), Reason> {
    let signal = signal::number::<H>(startup::is_signal_chosen::<H>())?;
    let note = |round| {
        H::roster().find::<H>(thread).map(|(seat, _)| H::store(&seat.asked, round, Site::UNORDERED))
    };
    note(round::<H>());
    // SAFETY: the signal has just been seen to have our handler.
    unsafe { calls::send::<H>(thread, signal) }.or_else(|errno| {
        note(0);
        if calls::is_gone::<H>(thread) { Ok(()) } else { Err(Reason::SignalRefused(errno)) }
    })
}

pub fn name<H: Host>(thread: Tid) -> [u8; 16] {
    let seat = H::roster().find::<H>(thread);
    seat.map_or([0; _], |(seat, _)| procfs::name::<H>(id_in_proc::<H>(seat)))
}

fn id_in_proc<H: Host>(seat: &Seat) -> Tid {
    H::load(&seat.id_in_proc, Site::UNORDERED) as Tid
}

fn round<H: Host>() -> usize {
    H::load(&H::process().round, Site::UNORDERED)
}
