//! The hardware's memory models: what a few threads' loads can return, on each architecture.
//!
//! [`outcomes`] is the built-in evaluator. The other files hold it to herd7's answers.

mod axioms;
pub mod cross_check;
mod generate;
mod herd;
mod syntax;

use std::collections::BTreeSet;

use crate::machine::decode::{Arch, Strength};
pub use axioms::outcomes;

/// Straight-line threads over whole words, each of which starts at 0.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Litmus {
    pub arch: Arch,
    pub threads: Vec<Vec<Event>>,
}

/// What each load returns, thread by thread and in program order.
pub type Outcome = Vec<u64>;
pub type Outcomes = BTreeSet<Outcome>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    Access(Access),
    Fence(Fence),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub word: usize,
    /// `None` for a load.
    pub stored: Option<u64>,
    pub strength: Strength,
    /// Where in its thread the loads are that its address is computed from.
    pub after: Vec<usize>,
    /// Whether one `ldp` makes this load, of an even word, and the next.
    pub opens_pair: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fence {
    Full,
    /// Earlier loads, before everything later.
    Loads,
    /// Earlier stores, before later ones.
    Stores,
}

impl Fence {
    const ALL: [Self; 3] = [Self::Full, Self::Loads, Self::Stores];

    pub fn parse(arch: Arch, text: &str) -> Result<Self, String> {
        match (arch, text) {
            (Arch::X86_64, "mfence") | (Arch::Aarch64, "dmb ish" | "dmb sy") => Ok(Self::Full),
            (Arch::Aarch64, "dmb ishld" | "dmb ld") => Ok(Self::Loads),
            (Arch::Aarch64, "dmb ishst" | "dmb st") => Ok(Self::Stores),
            _ => Err(format!("`{text}` is outside the built-in {} model", arch.name())),
        }
    }
}

impl Event {
    pub fn access(&self) -> Option<&Access> {
        match self {
            Self::Access(access) => Some(access),
            Self::Fence(_) => None,
        }
    }
}

impl Litmus {
    /// Each access, with its thread and its index there.
    pub fn accesses(&self) -> impl Iterator<Item = (usize, usize, &Access)> {
        self.threads.iter().enumerate().flat_map(|(thread, events)| {
            let indexed = events.iter().enumerate();
            indexed.filter_map(move |(index, event)| Some((thread, index, event.access()?)))
        })
    }

    /// The loads, in the order of an [`Outcome`].
    pub fn loads(&self) -> impl Iterator<Item = (usize, usize, &Access)> {
        self.accesses().filter(|(.., access)| access.stored.is_none())
    }
}

#[cfg(test)]
mod tests;
