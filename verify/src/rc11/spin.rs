//! Notices a thread that goes round a loop twice with the same accesses and the same values.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::{Access, EventId, Graph};

/// The most accesses in one round of a loop that is noticed.
const LONGEST_ROUND: usize = 48;

/// A thread's accesses since it last changed anything outside the graph.
#[derive(Default)]
pub struct Trail {
    requests: Vec<u64>,
    events: Vec<EventId>,
}

pub fn digest(access: &Access) -> u64 {
    FxBuildHasher.hash_one(access)
}

impl Trail {
    pub fn clear(&mut self) {
        self.requests.clear();
        self.events.clear();
    }

    pub fn push(&mut self, request: u64, event: EventId) {
        self.requests.push(request);
        self.events.push(event);
    }

    /// The length of a round that was just done twice, if the request `next` would start it again.
    pub fn repeated(&self, next: u64, graph: &Graph) -> Option<usize> {
        let count = self.requests.len();
        let effect = |&id: &EventId| {
            let event = &graph.events()[id];
            (event.source.map(|source| graph.value(source)), event.stored)
        };
        (1..=LONGEST_ROUND.min(count / 2)).find(|&length| {
            let (first, second) = (count - 2 * length..count - length, count - length..count);
            self.requests[second.start] == next
                && self.requests[first.clone()] == self.requests[second.clone()]
                && self.events[first].iter().map(effect).eq(self.events[second].iter().map(effect))
        })
    }

    /// The requests and events of the last round.
    pub fn round(&self, length: usize) -> impl Iterator<Item = (u64, EventId)> {
        let start = self.events.len() - length;
        self.requests[start..].iter().copied().zip(self.events[start..].iter().copied())
    }

    /// Whether further rounds would add nothing: the last two only read, and read the same stores.
    pub fn is_idle(&self, length: usize, graph: &Graph) -> bool {
        let (events, last_two) = (graph.events(), &self.events[self.events.len() - 2 * length..]);
        last_two.iter().zip(&last_two[length..]).all(|(&first, &second)| {
            events[second].stored.is_none() && events[first].source == events[second].source
        })
    }

    /// Whether another round on the newest stores would read what the last one did.
    pub fn is_settled(&self, length: usize, graph: &Graph) -> bool {
        self.round(length).all(|(_, id)| {
            let event = &graph.events()[id];
            let (Some(location), Some(source)) = (event.location, event.source) else {
                return true;
            };
            let newest = graph.store_at(location, Default::default());
            graph.value(newest) == graph.value(source)
                || graph.events()[newest].moment.thread == event.moment.thread
                    && self.round(length).any(|(_, own)| own == newest)
        })
    }
}
