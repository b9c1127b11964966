//! Checks a recorded history of one cache for linearizability.
//!
//! The specification is a map in which a key keeps its first value until a clear or an eviction,
//! and whose `get` may also miss while any writer's call overlaps it. Each key is checked alone,
//! so a clear need not reach all keys at one instant.
//!
//! The search is `#[inline]` so that its callers optimise it: `cargo verify` leaves this crate be.

mod explain;
mod search;
#[cfg(test)]
mod tests;

use crate::report::Failure;
use search::Outcome;
use std::collections::BTreeMap;

/// One finished call. It precedes another if its `returned` is less than the other's `called`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub thread: usize,
    pub called: u64,
    pub returned: u64,
    pub op: Op,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// An insert that succeeded. `kept` is the value it said the key now has, if it says.
    Insert {
        key: usize,
        value: usize,
        kept: Option<usize>,
    },
    Get {
        key: usize,
        result: Option<usize>,
    },
    Clear,
}

/// Which inserts may drop a key's entry, by growing the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Eviction {
    Never,
    /// A duplicate insert changes nothing, as in Apple's profiles.
    ByOtherKeys,
    /// The cache may grow before it notices a duplicate, and so replace a value.
    ByAnyInsert,
}

/// How much of a history without a violation was decided.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    pub keys: u64,
    /// Keys given up on, because too many of their writers overlapped. These have not passed.
    pub undecided_keys: u64,
}

/// `history` may be in any order. It must start from an empty cache and hold every write.
#[inline]
pub fn check(history: &[Event], eviction: Eviction) -> Result<Coverage, Box<Failure>> {
    let mut history = history.to_vec();
    history.sort_by_key(|event| event.called);
    let writers: Vec<Event> =
        history.iter().filter(|event| !matches!(event.op, Op::Get { .. })).copied().collect();
    let removers: Vec<Event> = writers
        .iter()
        .filter(|event| event.op == Op::Clear || eviction != Eviction::Never)
        .copied()
        .collect();

    let mut coverage = Coverage::default();
    for (key, own) in split_by_key(&history, &writers) {
        let calls = with_removers(key, own, &removers);
        coverage.keys += 1;
        match search::linearize(key, &calls, eviction) {
            Outcome::Linearizable => {}
            Outcome::GaveUp => coverage.undecided_keys += 1,
            Outcome::Stuck(culprit) => {
                return Err(Box::new(explain::failure(key, &calls, culprit, eviction)));
            }
        }
    }
    Ok(coverage)
}

impl Op {
    #[inline]
    fn key(self) -> Option<usize> {
        match self {
            Self::Insert { key, .. } | Self::Get { key, .. } => Some(key),
            Self::Clear => None,
        }
    }
}

impl Event {
    #[inline]
    fn precedes(&self, other: &Self) -> bool {
        self.returned < other.called
    }
}

/// Leaves out the misses that an overlapping writer excuses. Both inputs are in order of call.
#[inline]
fn split_by_key(history: &[Event], writers: &[Event]) -> BTreeMap<usize, Vec<Event>> {
    let writing = busy_spans(writers);
    let mut by_key: BTreeMap<usize, Vec<Event>> = BTreeMap::new();
    for event in history {
        let excused = matches!(event.op, Op::Get { result: None, .. }) && {
            let next = writing.partition_point(|&(_, end)| end < event.called);
            writing.get(next).is_some_and(|&(start, _)| start <= event.returned)
        };
        if let (Some(key), false) = (event.op.key(), excused) {
            by_key.entry(key).or_default().push(*event);
        }
    }
    by_key
}

/// Adds the calls that may remove `key`. Of those that fall wholly within one pause between the
/// key's own calls, one clear and one insert stand for all.
#[inline]
fn with_removers(key: usize, mut calls: Vec<Event>, removers: &[Event]) -> Vec<Event> {
    let mut removers = removers.iter().filter(|event| event.op.key() != Some(key)).peekable();
    for (start, end) in busy_spans(&calls) {
        let (mut clear, mut insert) = (None, None);
        while let Some(&remover) = removers.next_if(|event| event.called <= end) {
            match remover.op {
                _ if remover.returned >= start => calls.push(remover),
                Op::Clear => clear = Some(remover),
                _ => insert = Some(remover),
            }
        }
        calls.extend(clear.into_iter().chain(insert));
    }
    calls.sort_by_key(|event| event.called);
    calls
}

/// The disjoint spans of time in which one of `events`, given in order of call, is in progress.
#[inline]
fn busy_spans(events: &[Event]) -> Vec<(u64, u64)> {
    let mut spans: Vec<(u64, u64)> = Vec::new();
    for event in events {
        match spans.last_mut() {
            Some((_, end)) if event.called <= *end => *end = event.returned.max(*end),
            _ => spans.push((event.called, event.returned)),
        }
    }
    spans
}
