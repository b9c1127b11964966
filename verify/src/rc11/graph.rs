//! One execution: its events, with coherence and happens-before kept on vector clocks.

use std::ops::Range;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use super::{Access, Action, Value};

pub const THREADS: usize = 32;

/// An index into [`Graph::events`].
pub type EventId = usize;

/// For each thread, how many of its events are included.
type Clock = [u32; THREADS];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Location(pub(super) usize);

/// A thread's event of this number, and whatever the thread did since its event before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moment {
    pub thread: usize,
    pub number: u32,
}

/// An access, a fence, or a relaxed event with no location that marks a spawn, start, end or join.
#[derive(Clone)]
pub struct Event {
    /// Events are numbered from 1. A location's initial store has the number 0.
    pub moment: Moment,
    pub order: Ordering,
    pub location: Option<Location>,
    /// The store that it read. For a start that is the spawn, and for a join the end.
    pub source: Option<EventId>,
    pub stored: Option<Value>,
    pub site: u64,
    /// A store's index in its location's order.
    pub position: usize,
    /// What happens before it.
    pub(super) clock: Range<usize>,
    /// What it depends on, by program order and by reads of any strength.
    past: Range<usize>,
    /// What an acquiring reader of this store gains.
    released: Range<usize>,
    /// An update has read this store, so nothing can come between the two.
    is_updated: bool,
    /// A list that starts at a store, and runs through each thread's first read of it.
    next_reader: Option<EventId>,
}

/// Where an access goes: how many stores back from the newest it reads, or is put after.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pick {
    pub age: u32,
    pub fails_spuriously: bool,
}

#[derive(Clone, Default)]
struct View {
    clock: Clock,
    past: Clock,
    /// The clock at the last release fence.
    fenced: Clock,
    /// What the next acquire fence will gain.
    acquirable: Clock,
    last: EventId,
}

#[derive(Default)]
struct History {
    stores: Vec<EventId>,
    /// Each thread's last release store, whose sequence its later stores here continue.
    heads: Vec<EventId>,
}

#[derive(Default)]
pub struct Graph {
    pub(super) events: Vec<Event>,
    views: Vec<View>,
    /// Those from `locations` on are spare.
    histories: Vec<History>,
    pub(super) locations: usize,
    /// The events' clocks, each as long as there were threads.
    clocks: Vec<u32>,
    /// Every event before the first spawn happens before all later ones.
    pub(super) first_spawn: EventId,
    pub(super) has_seq_cst_fence: bool,
}

fn acquires(order: Ordering) -> bool {
    matches!(order, Acquire | AcqRel | SeqCst)
}

fn releases(order: Ordering) -> bool {
    matches!(order, Release | AcqRel | SeqCst)
}

fn join(into: &mut [u32], from: &[u32]) {
    into.iter_mut().zip(from).for_each(|(mine, theirs)| *mine = (*mine).max(*theirs));
}

fn includes(clock: &[u32], moment: Moment) -> bool {
    clock.get(moment.thread).copied().unwrap_or(0) >= moment.number
}

fn keep(clocks: &mut Vec<u32>, clock: &[u32]) -> Range<usize> {
    clocks.extend_from_slice(clock);
    clocks.len() - clock.len()..clocks.len()
}

impl Event {
    fn new(moment: Moment, order: Ordering, site: u64) -> Self {
        Self {
            moment,
            order,
            location: None,
            source: None,
            stored: None,
            site,
            position: 0,
            clock: 0..0,
            past: 0..0,
            released: 0..0,
            is_updated: false,
            next_reader: None,
        }
    }
}

/// What a program may do and ask.
impl Graph {
    /// Makes an atomic object. Its initial store happens before everything.
    pub fn locate(&mut self, initial: Value) -> Location {
        let location = Location(self.locations);
        self.locations += 1;
        if self.histories.len() < self.locations {
            self.histories.push(History::default());
        }
        let history = &mut self.histories[location.0];
        history.heads.clear();
        history.stores.clear();
        history.stores.push(self.events.len());
        let event = Event::new(Moment::default(), Relaxed, 0);
        self.events.push(Event { location: Some(location), stored: Some(initial), ..event });
        location
    }

    /// In the order in which they were added, which follows program order and reads.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// In modification order.
    pub fn stores(&self, location: Location) -> &[EventId] {
        &self.histories[location.0].stores
    }

    pub fn value(&self, store: EventId) -> Value {
        self.events[store].stored.expect("only a store has a value")
    }

    pub fn newest(&self, location: Location) -> Value {
        self.value(self.store_at(location, Pick::default()))
    }

    /// The moment of what a thread does between two requests.
    pub fn now(&self, thread: usize) -> Moment {
        Moment { thread, number: self.views[thread].clock[thread] + 1 }
    }

    /// Whether `earlier` happens before what the thread does now.
    pub fn is_ordered(&self, earlier: Moment, thread: usize) -> bool {
        earlier.thread == thread || includes(&self.views[thread].clock, earlier)
    }
}

impl Graph {
    pub(super) fn clear(&mut self) {
        self.events.clear();
        self.clocks.clear();
        self.views.clear();
        self.views.push(View::default());
        (self.locations, self.first_spawn, self.has_seq_cst_fence) = (0, 0, false);
    }

    pub(super) fn clock(&self, event: &Event) -> &[u32] {
        &self.clocks[event.clock.clone()]
    }

    pub(super) fn store_at(&self, location: Location, pick: Pick) -> EventId {
        let stores = self.stores(location);
        stores[stores.len() - 1 - pick.age as usize]
    }

    pub(super) fn thread_depends_on(&self, thread: usize, event: EventId) -> bool {
        includes(&self.views[thread].past, self.events[event].moment)
    }

    pub(super) fn event_depends_on(&self, later: EventId, event: EventId) -> bool {
        includes(&self.clocks[self.events[later].past.clone()], self.events[event].moment)
    }

    /// The stores that coherence lets a thread read or follow: back to the newest that it knows of.
    pub(super) fn visible(&self, thread: usize, location: Location) -> &[EventId] {
        let (stores, clock) = (self.stores(location), &self.views[thread].clock);
        let is_known = |&store: &EventId| {
            std::iter::successors(Some(store), |&event| self.events[event].next_reader)
                .any(|event| includes(clock, self.events[event].moment))
        };
        &stores[stores.iter().rposition(is_known).unwrap_or(0)..]
    }

    /// Whether the graph stays consistent with this access, at a store that is visible to it.
    pub(super) fn allows(&mut self, thread: usize, access: &Access, pick: Pick) -> bool {
        let at = self.store_at(access.location, pick);
        let mut event = self.draft(thread, access, pick);
        if !access.accepts(self.value(at)) || event.stored.is_some() && self.events[at].is_updated {
            return false;
        }
        // A cycle of seq_cst needs an edge out of the new event, and only an older store gives one.
        if pick.age == 0 || event.order != SeqCst && !self.has_seq_cst_fence {
            return true;
        }
        let (threads, kept) = (self.views.len(), self.clocks.len());
        let mut clock = self.views[thread].clock;
        clock[thread] += 1;
        if access.reads() && acquires(event.order) {
            join(&mut clock, &self.clocks[self.events[at].released.clone()]);
        }
        event.clock = keep(&mut self.clocks, &clock[..threads]);
        self.events.push(event);
        let is_allowed = !self.last_event_closes_a_cycle(self.events[at].position);
        self.events.pop();
        self.clocks.truncate(kept);
        is_allowed
    }

    fn draft(&self, thread: usize, access: &Access, pick: Pick) -> Event {
        let at = self.store_at(access.location, pick);
        let stored = access.result(self.value(at)).filter(|_| !pick.fails_spuriously);
        let order = match access.action {
            Action::CompareAndSwap { failure, .. } if stored.is_none() => failure,
            _ => access.order,
        };
        Event {
            location: Some(access.location),
            source: access.reads().then_some(at),
            stored,
            ..Event::new(self.now(thread), order, access.site)
        }
    }

    pub(super) fn add_access(&mut self, thread: usize, access: &Access, pick: Pick) -> EventId {
        let (at, event) = (self.store_at(access.location, pick), self.draft(thread, access, pick));
        let (is_store, order) = (event.stored.is_some(), event.order);
        if access.reads() {
            let (source, view) = (&self.events[at], &mut self.views[thread]);
            let gainer = if acquires(order) { &mut view.clock } else { &mut view.acquirable };
            join(gainer, &self.clocks[source.released.clone()]);
            join(&mut view.past, &self.clocks[source.past.clone()]);
        }
        let id = self.add(event);
        if is_store {
            self.release(id, access.location);
            self.events[at].is_updated |= access.reads();
            let stores = &mut self.histories[access.location.0].stores;
            let position = self.events[at].position + 1;
            stores.insert(position, id);
            for (position, &store) in stores.iter().enumerate().skip(position) {
                self.events[store].position = position;
            }
        } else {
            self.list_reader(at, id);
        }
        id
    }

    fn list_reader(&mut self, store: EventId, read: EventId) {
        let thread = self.events[read].moment.thread;
        let mut last = store;
        while let Some(next) = self.events[last].next_reader {
            if self.events[next].moment.thread == thread {
                return;
            }
            last = next;
        }
        self.events[last].next_reader = Some(read);
    }

    /// Gives a store the clocks of the release fence and the release sequences that it is under.
    fn release(&mut self, id: EventId, location: Location) {
        let (event, heads) = (&self.events[id], &mut self.histories[location.0].heads);
        let thread = event.moment.thread;
        let head = heads.iter().position(|&head| self.events[head].moment.thread == thread);
        let mut released = self.views[thread].fenced;
        if releases(event.order) {
            released = self.views[thread].clock;
            head.map(|head| heads.swap_remove(head));
            heads.push(id);
        } else if let Some(head) = head {
            join(&mut released, &self.clocks[self.events[heads[head]].clock.clone()]);
        }
        if let Some(source) = event.source {
            join(&mut released, &self.clocks[self.events[source].released.clone()]);
        }
        self.events[id].released = keep(&mut self.clocks, &released[..self.views.len()]);
    }

    pub(super) fn add_fence(&mut self, thread: usize, order: Ordering, site: u64) -> EventId {
        let view = &mut self.views[thread];
        if acquires(order) {
            join(&mut view.clock, &view.acquirable);
        }
        let id = self.add(Event::new(self.now(thread), order, site));
        if releases(order) {
            self.views[thread].fenced = self.views[thread].clock;
        }
        self.has_seq_cst_fence |= order == SeqCst;
        id
    }

    pub(super) fn add_spawn(&mut self, parent: usize) -> EventId {
        let spawn = self.add_mark(parent, None);
        if self.views.len() == 1 {
            self.first_spawn = spawn;
        }
        self.views.push(View::default());
        self.add_mark(self.views.len() - 1, Some(parent));
        spawn
    }

    /// Adds an event that touches no memory, and follows all that the thread `after` has done.
    pub(super) fn add_mark(&mut self, thread: usize, after: Option<usize>) -> EventId {
        let source = after.map(|other| self.views[other].last);
        if let Some(source) = source {
            let (source, view) = (&self.events[source], &mut self.views[thread]);
            join(&mut view.clock, &self.clocks[source.clock.clone()]);
            join(&mut view.past, &self.clocks[source.past.clone()]);
        }
        self.add(Event { source, ..Event::new(self.now(thread), Relaxed, 0) })
    }

    fn add(&mut self, mut event: Event) -> EventId {
        let (Moment { thread, number }, threads) = (event.moment, self.views.len());
        let view = &mut self.views[thread];
        (view.clock[thread], view.past[thread], view.last) = (number, number, self.events.len());
        event.clock = keep(&mut self.clocks, &view.clock[..threads]);
        event.past = keep(&mut self.clocks, &view.past[..threads]);
        self.events.push(event);
        view.last
    }
}
