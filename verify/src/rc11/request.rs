//! What a thread can ask for.

use std::sync::atomic::Ordering;

use super::{EventId, Location};

pub type Value = u128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Request {
    Access(Access),
    Fence {
        order: Ordering,
        site: u64,
    },
    /// Answered with the new thread's number, before that thread first runs. At most
    /// [`THREADS`](super::THREADS) may exist.
    Spawn,
    Join(usize),
    End,
    /// The thread never goes on, and the execution does not count: an assumption failed.
    Block,
    /// The program has found a fault, and the search ends.
    Fail,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub location: Location,
    pub action: Action,
    pub order: Ordering,
    /// The thread sleeps until it can read such a value. A lock is an update that awaits zero.
    pub awaits: Option<Condition>,
    /// Names the place in the program. The event keeps it.
    pub site: u64,
    /// A digest of what else the thread did since its last access, or `None` if that changed
    /// something. Only accesses with equal digests can be rounds of one spin loop.
    pub since_last: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Load,
    Store(Value),
    Update { operator: Operator, operand: Value, bytes: u8 },
    CompareAndSwap { expected: Value, new: Value, failure: Ordering, is_weak: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Swap,
    Add,
    Sub,
    And,
    Or,
    Xor,
    Nand,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    /// None of these bits is set.
    Clear(u64),
    Differs(u64),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Answer {
    /// What an access read, or the number of a new thread.
    pub value: Value,
    pub has_stored: bool,
    /// `None` at a thread's start, and for a round of a spin loop that is left out of the graph.
    pub event: Option<EventId>,
}

impl Access {
    pub fn reads(&self) -> bool {
        !matches!(self.action, Action::Store(_))
    }

    pub(super) fn accepts(&self, old: Value) -> bool {
        match self.awaits {
            None => true,
            Some(Condition::Clear(bits)) => old & Value::from(bits) == 0,
            Some(Condition::Differs(value)) => old != Value::from(value),
        }
    }

    /// What it stores, given the value before it.
    pub(super) fn result(&self, old: Value) -> Option<Value> {
        match self.action {
            Action::Load => None,
            Action::Store(value) => Some(value),
            Action::CompareAndSwap { expected, new, .. } => (old == expected).then_some(new),
            Action::Update { operator, operand, bytes } => {
                Some(operator.apply(old, operand) & Value::MAX >> (128 - 8 * u32::from(bytes)))
            }
        }
    }
}

impl Operator {
    fn apply(self, old: Value, operand: Value) -> Value {
        match self {
            Self::Swap => operand,
            Self::Add => old.wrapping_add(operand),
            Self::Sub => old.wrapping_sub(operand),
            Self::And => old & operand,
            Self::Or => old | operand,
            Self::Xor => old ^ operand,
            Self::Nand => !(old & operand),
        }
    }
}
