//! Puts an execution's entries in the order that is easiest to read.
//!
//! The search builds a graph in an order of its own, in which an ordinary interleaving can look like
//! a string of stale reads. Here a store is held back until all that read the one before it have
//! done so. A read is then stale only if no interleaving explains it.

use std::collections::VecDeque;

use crate::rc11::{Event, EventId, Graph, THREADS};
use crate::source::run::{Entry, Happening};

pub struct Row {
    /// An index into the entries.
    pub entry: usize,
    pub is_stale: bool,
}

struct Arranger<'a> {
    graph: &'a Graph,
    entries: &'a [Entry],
    queues: Vec<VecDeque<usize>>,
    /// For each thread, the spawn that starts it.
    spawns: [Option<EventId>; THREADS],
    /// By event.
    is_waiting: Vec<bool>,
    /// By store: how many of its readers are waiting, and whether a later store has been placed.
    readers: Vec<usize>,
    is_overwritten: Vec<bool>,
}

fn event_of(entry: &Entry) -> Option<EventId> {
    if let Happening::Event(event) = entry.what { Some(event) } else { None }
}

/// The thread `last` ends the story if it can.
pub fn arrange(graph: &Graph, entries: &[Entry], last: usize) -> Vec<Row> {
    let events = graph.events();
    let mut arranger = Arranger {
        graph,
        entries,
        queues: vec![VecDeque::new(); THREADS],
        spawns: [None; THREADS],
        is_waiting: vec![false; events.len()],
        readers: vec![0; events.len()],
        is_overwritten: vec![false; events.len()],
    };
    for start in events.iter().filter(|event| event.moment.thread != 0 && event.moment.number == 1)
    {
        arranger.spawns[start.moment.thread] = start.source;
    }
    for (index, entry) in entries.iter().enumerate() {
        arranger.queues[entry.moment.thread].push_back(index);
        if let Some(event) = event_of(entry) {
            arranger.is_waiting[event] = true;
            events[event].source.inspect(|&source| arranger.readers[source] += 1);
        }
    }
    let (mut rows, mut current) = (Vec::new(), 0);
    loop {
        let others = (0..THREADS).filter(|&thread| thread != last);
        let mut threads = [current].into_iter().chain(others).chain([last]);
        let strictly = threads.clone().find(|&thread| arranger.is_ready(thread, true));
        let Some(thread) =
            strictly.or_else(|| threads.find(|&thread| arranger.is_ready(thread, false)))
        else {
            return rows;
        };
        rows.extend(arranger.take(thread));
        current = thread;
    }
}

impl Arranger<'_> {
    fn is_ready(&self, thread: usize, is_strict: bool) -> bool {
        let mut queue = self.queues[thread].iter().map(|&index| &self.entries[index]);
        let Some(first) = queue.next() else { return false };
        if self.spawns[thread].is_some_and(|spawn| self.is_waiting[spawn]) {
            return false;
        }
        // A call stays with its first access.
        let next = if first.what == Happening::Call {
            queue.take(64).find_map(event_of)
        } else {
            event_of(first)
        };
        next.is_none_or(|id| self.may_come(&self.graph.events()[id], is_strict))
    }

    fn may_come(&self, event: &Event, is_strict: bool) -> bool {
        let Some(location) = event.location else {
            // A fence, a spawn or a join.
            let joined = event.source.map(|end| self.graph.events()[end].moment.thread);
            return joined.is_none_or(|thread| self.queues[thread].is_empty());
        };
        let is_next_store = || {
            let before = self.graph.stores(location)[event.position - 1];
            !self.is_waiting[before]
                && self.readers[before] == usize::from(event.source == Some(before))
        };
        event.source.is_none_or(|source| !self.is_waiting[source])
            && (!is_strict || event.stored.is_none() || is_next_store())
    }

    fn take(&mut self, thread: usize) -> Option<Row> {
        let entry = self.queues[thread].pop_front()?;
        let Some(id) = event_of(&self.entries[entry]) else {
            return Some(Row { entry, is_stale: false });
        };
        let event = &self.graph.events()[id];
        self.is_waiting[id] = false;
        event.source.inspect(|&source| self.readers[source] -= 1);
        let is_stale = event.stored.is_none()
            && event.source.is_some_and(|source| self.is_overwritten[source]);
        if let (Some(location), Some(_)) = (event.location, event.stored) {
            for &older in self.graph.stores(location)[..event.position].iter().rev() {
                if std::mem::replace(&mut self.is_overwritten[older], true) {
                    break;
                }
            }
        }
        Some(Row { entry, is_stale })
    }
}
