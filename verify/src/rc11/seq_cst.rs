//! RC11's rule for `seq_cst`: the order `psc` that it forces on such accesses and fences is acyclic.
//!
//! ```text
//! scb = po | po≠loc; hb; po≠loc | hb&loc | mo | rb
//! psc = ([SC] | [F SC]; hb?); scb; ([SC] | hb?; [F SC])  |  [F SC]; (hb | hb; eco; hb); [F SC]
//! ```
//!
//! The graph was acyclic before its last event, so a cycle must leave that event by `mo` or `rb`.
//! Events are listed in an order that follows `hb`, so one sweep follows every edge but those two
//! and `eco`. Sweeps repeat until these lead nowhere new.

use std::sync::atomic::Ordering::SeqCst;

use super::{Event, EventId, Graph, THREADS};

/// For each thread, its first event in a set that holds all its later ones too.
struct Onwards([u32; THREADS]);

impl Onwards {
    const NONE: Self = Self([u32::MAX; THREADS]);

    fn add(&mut self, event: &Event) {
        let first = &mut self.0[event.moment.thread];
        *first = event.moment.number.min(*first);
    }

    fn precedes(&self, event: &Event) -> bool {
        self.0[event.moment.thread] < event.moment.number
    }

    fn happens_before(&self, clock: &[u32]) -> bool {
        clock.iter().zip(&self.0).any(|(known, first)| known >= first)
    }
}

/// The lowest ranks in one location's coherence order from which an edge starts.
#[derive(Clone, Copy, PartialEq)]
struct Lowest {
    /// `mo` and `rb` lead on from here.
    origin: usize,
    /// It happens after a fence that was reached, so `eco` leads on too.
    fenced: usize,
}

struct Walk<'a> {
    graph: &'a Graph,
    last: &'a Event,
    last_rank: usize,
    lowest: Vec<Lowest>,
}

fn is_seq_cst_fence(event: &Event) -> bool {
    event.order == SeqCst && event.location.is_none()
}

impl Graph {
    /// The last event is an access that reads or follows the store at `position`. It is not yet
    /// among its location's stores.
    pub(super) fn last_event_closes_a_cycle(&self, position: usize) -> bool {
        let Some(last @ Event { location: Some(location), .. }) = self.events.last() else {
            return false;
        };
        let last_rank = 3 * position + if last.stored.is_some() { 2 } else { 1 };
        let returns = |from_a_fence: bool| {
            let mut lowest =
                vec![Lowest { origin: usize::MAX, fenced: usize::MAX }; self.locations];
            let fenced = if from_a_fence { last_rank } else { usize::MAX };
            lowest[location.0] = Lowest { origin: last_rank, fenced };
            Walk { graph: self, last, last_rank, lowest }.returns(!from_a_fence)
        };
        let follows_a_fence = || {
            let mut concurrent = self.events[self.first_spawn..].iter();
            concurrent.any(|event| is_seq_cst_fence(event) && self.happens_before(event, last))
        };
        last.order == SeqCst && returns(false) || follows_a_fence() && returns(true)
    }

    fn happens_before(&self, earlier: &Event, later: &Event) -> bool {
        self.clock(later).get(earlier.moment.thread) >= Some(&earlier.moment.number)
    }
}

impl Walk<'_> {
    /// A store, then its reads, then a new store after it.
    fn rank(&self, event: &Event) -> usize {
        match event.source {
            _ if std::ptr::eq(event, self.last) => self.last_rank,
            Some(source) if event.stored.is_none() => 3 * self.graph.events[source].position + 1,
            _ => 3 * event.position,
        }
    }

    /// Whether `psc` leads to a fence that happens before the last event, or to the event itself.
    fn returns(mut self, to_the_event: bool) -> bool {
        loop {
            match self.sweep(to_the_event) {
                Sweep::Returned => return true,
                Sweep::Exhausted => return false,
                Sweep::Widened => {}
            }
        }
    }

    fn sweep(&mut self, to_the_event: bool) -> Sweep {
        let graph = self.graph;
        // `origins` start an `scb` edge, and `targets` end one. `bridges` follow an origin by po≠loc.
        let [mut fences, mut origins, mut bridges, mut targets] = [Onwards::NONE; 4];
        let mut origin_accesses: Vec<&Event> = Vec::new();
        let mut previous: [Option<EventId>; THREADS] = [None; THREADS];
        let mut is_bridged = [false; THREADS];
        let mut result = Sweep::Exhausted;
        for (id, event) in graph.events.iter().enumerate().skip(graph.first_spawn) {
            if event.moment.number == 0 {
                continue;
            }
            let (thread, clock) = (event.moment.thread, graph.clock(event));
            if let Some(before) = previous[thread].replace(id).map(|id| &graph.events[id])
                && (event.location.is_none() || event.location != before.location)
            {
                is_bridged[thread] = bridges.happens_before(graph.clock(before));
                if origins.precedes(event) {
                    bridges.add(event);
                }
            }

            let mut is_target = origins.precedes(event) || is_bridged[thread];
            if let Some(location) = event.location {
                let (rank, lowest) = (self.rank(event), self.lowest[location.0]);
                let is_ordered_here = |origin: &&Event| {
                    origin.location == event.location && graph.happens_before(origin, event)
                };
                is_target = is_target
                    || lowest.origin <= rank
                        && (event.stored.is_some() && lowest.origin < rank
                            || origin_accesses.iter().any(is_ordered_here));
                if lowest.fenced < rank {
                    targets.add(event);
                }
            }
            if is_target {
                targets.add(event);
            }

            let is_fenced = fences.happens_before(clock);
            let is_fence = is_seq_cst_fence(event);
            let is_reached = event.order == SeqCst
                && (is_target || is_fence && (is_fenced || targets.happens_before(clock)));
            if is_reached && is_fence {
                if graph.happens_before(event, self.last) {
                    return Sweep::Returned;
                }
                fences.add(event);
            } else if is_reached && to_the_event && std::ptr::eq(event, self.last) {
                return Sweep::Returned;
            }

            if is_reached || is_fenced {
                origins.add(event);
                if let Some(location) = event.location {
                    origin_accesses.push(event);
                    let (rank, old) = (self.rank(event), self.lowest[location.0]);
                    let fenced = if is_fenced { rank.min(old.fenced) } else { old.fenced };
                    self.lowest[location.0] = Lowest { origin: rank.min(old.origin), fenced };
                    if self.lowest[location.0] != old {
                        result = Sweep::Widened;
                    }
                }
            }
        }
        result
    }
}

enum Sweep {
    Returned,
    Widened,
    Exhausted,
}
