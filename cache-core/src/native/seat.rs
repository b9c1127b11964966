//! What the signal back end keeps for one thread that has looked up.
//!
//! Who may change the status, always by compare-and-swap:
//!
//! | To | From | Who, and when |
//! |---|---|---|
//! | awake | drowsy, dormant | Its thread, before a lookup |
//! | drowsy | awake | Anyone, before finding out whether the thread is idle or gone |
//! | dormant | awake, drowsy | Its handler, or whoever made it drowsy, on seeing no mark that counts |
//! | exempt | any but vacant | Its thread |
//! | emptying, then vacant | any but awake | Whoever has seen since that the thread is gone |
//!
//! Each change also advances the turn. A lookup counts only if the status is the same before it
//! raises its mark, after that, and at its end.

use crate::kernel::{Atom, Kernel, atom};
use crate::platform::Tid;
use crate::site::Site;

/// Linux's `PID_MAX_LIMIT` is 2²².
const PHASE_SHIFT: u32 = 22;
const TURN_SHIFT: u32 = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Vacant,
    /// Lookups go ahead, and collectors ask the thread.
    Awake,
    /// Collectors ask the thread, and its next lookup answers.
    Drowsy,
    /// Collectors pass it over, and its next lookup wakes it first.
    Dormant,
    /// Collectors pass it over, and its lookups are counted.
    Exempt,
    Emptying,
}

/// A thread's id, its phase and a turn, in one word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Status(usize);

impl Status {
    pub fn thread(self) -> Tid {
        (self.0 % (1 << PHASE_SHIFT)) as Tid
    }

    pub fn is(self, phase: Phase) -> bool {
        self.0 as u32 >> PHASE_SHIFT == phase as u32
    }

    /// Whether collectors need proof from its thread.
    pub fn may_read(self) -> bool {
        self.is(Phase::Awake) || self.is(Phase::Drowsy)
    }

    #[inline(always)]
    pub fn is_awake_as(self, thread: Tid) -> bool {
        self.0 as u32 == Self::low_half(thread, Phase::Awake)
    }

    pub fn then(self, thread: Tid, phase: Phase) -> Self {
        let turn = (self.0 >> TURN_SHIFT) + 1;
        Self((turn << TURN_SHIFT) + Self::low_half(thread, phase) as usize)
    }

    #[inline(always)]
    fn low_half(thread: Tid, phase: Phase) -> u32 {
        (thread as u32).wrapping_add((phase as u32) << PHASE_SHIFT)
    }
}

/// Lookups on different threads share no cache line.
#[repr(align(128))]
pub struct Seat {
    status: Atom,
    /// While a lookup is under way, the address of a word in its frame.
    pub(super) mark: Atom,
    /// When the mark was first seen to stand in a collector's way, in nanoseconds, or 0.
    pub(super) marked_since: Atom,
    /// Where the threads whose home this is leave their answers.
    pub(super) answer: Atom,
    /// The round in which a signal was sent that has not arrived yet, or 0.
    pub(super) asked: Atom,
    /// The thread's id as `/proc` has it.
    pub(super) id_in_proc: Atom,
    pub(super) thread_pointer: Atom,
    /// The mapping of the signal stack that we gave the thread, or 0.
    pub(super) stack: Atom,
    /// How many more lookups must find that stack in place before it is relied on.
    pub(super) probation: Atom,
    /// The generation of the process in which the seat was taken.
    pub(super) generation: Atom,
}

impl Seat {
    /// A seat that nobody has had.
    #[allow(clippy::declare_interior_mutable_const, reason = "it fills arrays")]
    pub const VACANT: Self = Self {
        status: atom(0),
        mark: atom(0),
        marked_since: atom(0),
        answer: atom(0),
        asked: atom(0),
        id_in_proc: atom(0),
        thread_pointer: atom(0),
        stack: atom(0),
        probation: atom(0),
        generation: atom(0),
    };

    #[inline(always)]
    pub(super) fn status<K: Kernel>(&self, site: Site) -> Status {
        Status(K::load(&self.status, site))
    }

    /// Gives the new status, unless the old one was not `from`.
    pub(super) fn change<K: Kernel>(&self, from: Status, to: Status, site: Site) -> Option<Status> {
        K::replace(&self.status, from.0, to.0, site).then_some(to)
    }

    /// As `change`, keeping the thread.
    pub(super) fn enter<K: Kernel>(&self, from: Status, phase: Phase) -> Option<Status> {
        self.change::<K>(from, from.then(from.thread(), phase), Site::CHANGE_STATUS)
    }

    /// Voids any lookup that the calling thread, whose seat this is, has under way.
    pub(super) fn void_lookups<K: Kernel>(&self) {
        K::add(&self.status, 1 << TURN_SHIFT, Site::CHANGE_STATUS);
    }
}
