//! Places in the subject, each an instruction under one stack of calls, and the orderings used there.

use std::fmt;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::source::build::{Place, Subject};

pub type Site = u64;

const ORDERINGS: [(Ordering, &str); 5] = [
    (Relaxed, "relaxed"),
    (Acquire, "acquire"),
    (Release, "release"),
    (AcqRel, "acq_rel"),
    (SeqCst, "seq_cst"),
];

/// A call in progress.
#[derive(Clone, Copy)]
pub struct Frame {
    pub return_address: usize,
    pub stack_pointer: usize,
    /// Of this return address and all those outside it.
    pub digest: u64,
}

/// What an ordering is the ordering of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    Load,
    Store,
    Update,
    FailedSwap,
    Fence,
}

/// An ordering as the user wrote it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Ordered {
    pub file: String,
    pub line: u32,
    pub role: Role,
    /// An index into `ORDERINGS`.
    order: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub of: Ordered,
    pub to: Ordering,
}

struct Record {
    /// Offsets in the subject, innermost first.
    stack: Vec<usize>,
    /// The orderings that were asked for here, and those that are used instead.
    orders: Vec<(Role, Ordering, Ordering)>,
}

pub struct Sites {
    subject: &'static Subject,
    known: FxHashMap<(u64, usize), Site>,
    records: Vec<Record>,
}

pub fn mix(digest: u64, word: usize) -> u64 {
    (digest.rotate_left(23) ^ word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Sites {
    pub fn new(subject: &'static Subject) -> Self {
        Self { subject, known: FxHashMap::default(), records: Vec::new() }
    }

    pub fn intern(&mut self, pc: usize, frames: &[Frame]) -> Site {
        let digest = frames.last().map_or(0, |frame| frame.digest);
        *self.known.entry((digest, pc)).or_insert_with(|| {
            let callers = frames.iter().rev().take(64).map(|frame| frame.return_address);
            let offset = |address: usize| address.wrapping_sub(self.subject.image.base);
            let stack = [pc].into_iter().chain(callers).map(offset).collect();
            self.records.push(Record { stack, orders: Vec::new() });
            self.records.len() as Site - 1
        })
    }

    pub fn count(&self) -> usize {
        self.records.len()
    }

    /// The offset of its instruction in the subject.
    pub fn instruction(&self, site: Site) -> usize {
        self.records[site as usize].stack[0]
    }

    pub fn place(&self, site: Site) -> Option<Place> {
        self.subject.lines.place(self.records[site as usize].stack.iter().copied())
    }

    /// Notes that an ordering was asked for, and returns the one to use.
    pub fn order(
        &mut self,
        site: Site,
        role: Role,
        asked: Ordering,
        changes: &[Change],
    ) -> Ordering {
        let orders = &self.records[site as usize].orders;
        if let Some(&(.., used)) = orders.iter().find(|known| (known.0, known.1) == (role, asked)) {
            return used;
        }
        let written = if changes.is_empty() { None } else { self.written(site, role, asked) };
        let change = changes.iter().find(|change| Some(&change.of) == written.as_ref());
        let used = change.map_or(asked, |change| change.to);
        self.records[site as usize].orders.push((role, asked, used));
        used
    }

    fn written(&self, site: Site, role: Role, order: Ordering) -> Option<Ordered> {
        let Place { file, line, .. } = self.place(site).filter(|place| place.is_direct)?;
        let order = ORDERINGS.iter().position(|(known, _)| *known == order)?;
        Some(Ordered { file, line, role, order })
    }

    /// Every ordering of the user's that has run.
    pub fn orderings(&self) -> impl Iterator<Item = Ordered> {
        (0..).zip(&self.records).flat_map(move |(site, record)| {
            record
                .orders
                .iter()
                .filter_map(move |&(role, order, _)| self.written(site, role, order))
        })
    }
}

pub fn ordering_name(order: Ordering) -> &'static str {
    ORDERINGS.iter().find(|(known, _)| *known == order).map_or("unknown", |(_, name)| name)
}

/// Whether `a` promises all that `b` does, and more.
fn exceeds(a: Ordering, b: Ordering) -> bool {
    a != b && (b == Relaxed || a == SeqCst || a == AcqRel && b != SeqCst)
}

impl Ordered {
    pub fn order(&self) -> Ordering {
        ORDERINGS[self.order].0
    }

    /// Those that its role allows, weakest first.
    fn alternatives(&self) -> impl Iterator<Item = Ordering> {
        ORDERINGS.iter().map(|&(order, _)| order).filter(|order| match self.role {
            Role::Load | Role::FailedSwap => !matches!(order, Release | AcqRel),
            Role::Store => !matches!(order, Acquire | AcqRel),
            Role::Update | Role::Fence => true,
        })
    }

    pub fn stronger(&self) -> impl Iterator<Item = Change> {
        self.alternatives().filter(|&to| exceeds(to, self.order())).map(|to| self.changed(to))
    }

    pub fn weaker(&self) -> impl Iterator<Item = Change> {
        self.alternatives().filter(|&to| exceeds(self.order(), to)).map(|to| self.changed(to))
    }

    fn changed(&self, to: Ordering) -> Change {
        Change { of: self.clone(), to }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Load => "load",
            Self::Store => "store",
            Self::Update => "update",
            Self::FailedSwap => "failed compare-and-swap",
            Self::Fence => "fence",
        })
    }
}
