//! Each thread's mark, which shows a lookup that lies beneath a signal handler.
//!
//! A sampled PC shows only the innermost frame. So a lookup first stores the address of a word in
//! its own frame, and its thread gives no proof while that frame is buried. A `longjmp` may leave
//! the mark behind, so one whose frame is gone is disowned, and so is one that has stood for long.
//! Neither judgement need be right for safety: each proof also voids the thread's lookups, and
//! tables stay mapped. A disowned lookup that does go on discards what it read, and starts again.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;
use std::time::Duration;

use super::process::Host;
use super::seat::{Phase, Seat, Status};
use super::{calls, stack};
use crate::kernel::Kernel;
use crate::layout::Outcome;
use crate::platform::Tid;
use crate::reclaim::Position;
use crate::site::Site;

/// What a live mark points to.
const ANCHOR: usize = 0x6d61_726b;
/// More than a lookup's own frames take, and less than any signal frame does.
const NEAR: usize = 768;
/// A dead frame can lie untouched beneath live ones for good, and then looks buried.
const LONGEST_STAY: Duration = Duration::from_millis(250);

/// Where the frame that a mark names now stands.
#[derive(PartialEq, Eq)]
enum Standing {
    /// No handler can lie on top of it.
    Innermost,
    Buried,
    Gone,
}

fn standing<K: Kernel>(mark: usize, stack_pointer: usize, alternate: Range<usize>) -> Standing {
    let is_near = mark.abs_diff(stack_pointer) <= NEAR;
    let is_unwound = match (alternate.contains(&mark), alternate.contains(&stack_pointer)) {
        (is_marked_there, is_there) if is_marked_there != is_there => is_marked_there,
        _ => stack_pointer > mark && !is_near,
    };
    let is_overwritten = || match calls::peek::<K>(mark) {
        Ok(word) => word != ANCHOR,
        Err(errno) => errno == libc::EFAULT,
    };
    if is_unwound || is_overwritten() {
        Standing::Gone
    } else if is_near {
        Standing::Innermost
    } else {
        Standing::Buried
    }
}

/// Runs `probe` under this thread's mark, or gives `None` if it can have none just now. A thread
/// that had to be woken first is passed to `answer`.
#[inline(always)]
pub fn run<H: Host>(answer: fn(Tid), probe: impl FnOnce() -> Outcome) -> Option<Outcome> {
    let mut anchor = 0_usize;
    let frame = calls::output(&mut anchor);
    // SAFETY: it is a local. Volatile, since only other frames read it.
    unsafe { std::ptr::with_exposed_provenance_mut::<usize>(frame).write_volatile(ANCHOR) };

    let me = H::recorded_id();
    let mut seat = H::roster().home(me);
    let mut status = seat.status::<H>(Site::UNORDERED);
    if !status.is_awake_as(me) || H::load(&seat.mark, Site::UNORDERED) != 0 {
        (seat, status) = wake::<H>(frame, answer)?;
    }
    // These need order only as this thread's handlers see them, or once it is off its CPU.
    let is_unchanged = || {
        compiler_fence(SeqCst);
        seat.status::<H>(Site::UNORDERED) == status
    };
    H::store(&seat.mark, frame, Site::UNORDERED);
    let outcome = if is_unchanged() { probe() } else { Outcome::Restarted };
    let outcome = if is_unchanged() { outcome } else { Outcome::Restarted };
    H::store(&seat.mark, 0, Site::LOWER_MARK);
    Some(outcome)
}

/// Gives this thread's seat, awake and with no mark.
#[cold]
#[inline(never)]
fn wake<H: Host>(frame: usize, answer: fn(Tid)) -> Option<(&'static Seat, Status)> {
    let generation = H::generation();
    let (seat, status) = H::roster().own::<H>(generation)?;
    if status.is(Phase::Awake) && H::load(&seat.mark, Site::UNORDERED) == 0 {
        return Some((seat, status));
    }
    if status.is(Phase::Exempt)
        || is_on_a_lookup::<H>(seat, status, frame)
        || !stack::make_room::<H>(seat, generation)
    {
        return None;
    }
    let status = seat.enter::<H>(status, Phase::Awake)?;
    H::store(&seat.mark, 0, Site::LOWER_MARK);
    H::store(&seat.marked_since, 0, Site::UNORDERED);
    H::fence(Site::WAKE_FENCE);
    answer(status.thread());
    Some((seat, status))
}

/// Whether the caller, which is no lookup's own code, may be in a handler on top of one.
fn is_on_a_lookup<K: Kernel>(seat: &Seat, status: Status, frame: usize) -> bool {
    let mark = K::load(&seat.mark, Site::UNORDERED);
    mark != 0
        && status.may_read()
        && stack::alternate::<K>()
            .is_none_or(|alternate| standing::<K>(mark, frame, alternate) == Standing::Buried)
}

/// What the handler finds of its own thread: where it is, and how many lookups it has under way.
/// The caller has restarted any reader that the PC was in.
pub fn sample<H: Host>(stack_pointer: usize, alternate: Range<usize>) -> (Position, usize) {
    let Some((seat, status)) = H::roster().find::<H>(H::recorded_id()) else {
        return (Position::Outside, 0);
    };
    H::store(&seat.asked, 0, Site::UNORDERED);
    let standing = match H::load(&seat.mark, Site::UNORDERED) {
        0 => Standing::Gone,
        _ if is_overdue::<H>(seat) => Standing::Gone,
        mark => standing::<H>(mark, stack_pointer, alternate),
    };
    match standing {
        Standing::Buried => (Position::Outside, 1),
        Standing::Innermost => {
            seat.void_lookups::<H>();
            (Position::Leaving, 1)
        }
        Standing::Gone => {
            // If this fails, another change has voided its lookups.
            status.may_read().then(|| seat.enter::<H>(status, Phase::Dormant));
            H::store(&seat.mark, 0, Site::LOWER_MARK);
            (Position::Outside, 0)
        }
    }
}

/// Whether a raised mark has stood in the way for too long. The first call starts that time.
pub fn is_overdue<H: Host>(seat: &Seat) -> bool {
    let keeps_tables_mapped = H::load(&H::process().has_own_allocator, Site::UNORDERED) == 0;
    calls::clock::<H>().filter(|_| keeps_tables_mapped).is_some_and(|now| {
        H::replace(&seat.marked_since, 0, now.as_nanos() as usize, Site::UNORDERED);
        let since = H::load(&seat.marked_since, Site::UNORDERED);
        since != 0 && now > Duration::from_nanos(since as u64) + LONGEST_STAY
    })
}

/// Drops any mark of this thread's. Only lookups may run in handlers, so a collector's is stale.
pub fn disown<K: Kernel>(seat: &Seat) {
    seat.void_lookups::<K>();
    K::store(&seat.mark, 0, Site::LOWER_MARK);
}

/// Has collectors pass this thread over, unless it is on top of a lookup.
pub fn declare_never_reads<H: Host>() {
    let mut frame = 0_usize;
    while let Some((seat, status)) = H::roster().own::<H>(H::generation())
        && !is_on_a_lookup::<H>(seat, status, calls::output(&mut frame))
        && seat.enter::<H>(status, Phase::Exempt).is_none()
    {}
}
