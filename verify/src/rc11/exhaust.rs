//! Visits each execution once, in memory that grows only with the length of one.
//!
//! RC11 has no cycle of program order and reads, so each graph can be built in exactly one order:
//! always add the next event of the lowest thread whose source is there. The search builds that
//! order forwards. A store chooses its place among its location's stores. A read chooses a store
//! that exists, or to *wait* for one that does not yet. Different choices give different graphs.
//!
//! Most waits would be in vain, so a read's wait is opened only when one of its other choices has
//! led to a store that it could have read: one to its location that does not depend on it. Nothing
//! is lost. If an execution has such a store, its first can be reached without the read, and so
//! also after the read has taken the newest store, which is always consistent.

use rustc_hash::FxHashMap;

use super::graph::Pick;
use super::machine::{Finish, Machine, Thread};
use super::{Access, Action, Cut, Ending, EventId, Limits, Outcome, Program, Request, THREADS};

/// A thread with more events than this gets no further choices.
const LONGEST_THREAD: u32 = 50_000;
/// A loop that ends by itself within this many more rounds is followed in every way.
const SHORT_LOOP: usize = 32;

/// One step of the current execution, and the other ways to take it.
struct Choice {
    thread: usize,
    /// Where its picks start in `Search::picks`.
    first: usize,
    count: usize,
    /// At `count`, the read waits.
    taken: usize,
    may_wait: bool,
    /// It has waited before, so to wait again is no new departure.
    has_waited: bool,
    departures_before: u32,
}

/// What a loop does when it is given the same answers for ever.
#[derive(Clone, Copy, PartialEq)]
enum Loop {
    /// It spins. An execution that repeats a round shows nothing that a shorter one does not.
    Endless,
    /// It gives up after many idle rounds, which are skipped.
    Patient,
    Counted,
}

struct Search<'a> {
    machine: Machine<'a>,
    limits: Limits,
    outcome: Outcome,
    path: Vec<Choice>,
    picks: Vec<Pick>,
    /// By site.
    loops: FxHashMap<u64, Loop>,
    /// For each thread, the first store that its read has not passed over.
    since: [EventId; THREADS],
    /// For each location, its reads so far, with their indices in `path`.
    reads: Vec<Vec<(EventId, usize)>>,
}

/// The run cannot go on.
enum Interruption {
    /// What was learnt about a loop changes the choices before it.
    StartOver,
    Unrepeatable,
}

pub fn exhaust(program: &mut dyn Program, limits: Limits) -> Outcome {
    let mut search = Search {
        machine: Machine::new(program),
        limits,
        outcome: Outcome::default(),
        path: Vec::new(),
        picks: Vec::new(),
        loops: FxHashMap::default(),
        since: [0; THREADS],
        reads: Vec::new(),
    };
    loop {
        let run = search.run();
        search.outcome.work = search.machine.work();
        match run {
            Ok(Some(ending)) => {
                let failure = Some((ending, search.machine.schedule()));
                return Outcome { failure, ..search.outcome };
            }
            Ok(None) if search.backtrack() => {}
            Ok(None) => return search.outcome,
            Err(Interruption::StartOver) => {
                search.path.clear();
                search.picks.clear();
                search.outcome = Outcome::default();
            }
            Err(Interruption::Unrepeatable) => {
                return Outcome { cut_short: Some(Cut::Unrepeatable), ..search.outcome };
            }
        }
        if limits.are_passed(search.machine.work()) {
            return Outcome { cut_short: Some(Cut::Limits), ..search.outcome };
        }
    }
}

impl Choice {
    fn departures(&self) -> u32 {
        let is_free = self.taken == 0 || self.taken == self.count && self.has_waited;
        self.departures_before + u32::from(!is_free)
    }
}

impl Search<'_> {
    /// Follows the path, and then first choices, to the end of one execution.
    fn run(&mut self) -> Result<Option<Ending>, Interruption> {
        self.machine.restart();
        self.since = [0; THREADS];
        self.reads.iter_mut().for_each(Vec::clear);
        let (known, mut depth) = (self.path.len(), 0);
        while !self.machine.has_failed && (depth < known || self.choose()) {
            self.follow(depth, depth + 1 >= known)?;
            depth += 1;
        }
        Ok(self.conclude())
    }

    /// Adds the next choice to the path, if any thread can move.
    fn choose(&mut self) -> bool {
        let first = self.picks.len();
        for thread in 0..self.machine.threads.len() {
            if self.is_parked(thread) {
                continue;
            }
            let mut may_wait = false;
            if let Request::Access(access) = self.machine.threads[thread].request {
                let (since, spurious) = (self.since[thread], self.limits.fails_spuriously);
                self.machine.candidates(thread, since, spurious, &mut self.picks);
                let graph = &mut self.machine.graph;
                let refused = |pick: &mut Pick| !graph.allows(thread, &access, *pick);
                self.picks.extract_if(first.., refused).for_each(drop);
                // It may have come too late for the value that it awaits, and sleep for ever.
                may_wait = !self.machine.can_step(thread);
            } else if self.machine.can_step(thread) {
                self.picks.push(Pick::default());
            }
            if self.picks.len() > first {
                self.path.push(Choice {
                    thread,
                    first,
                    count: self.picks.len() - first,
                    taken: 0,
                    may_wait,
                    has_waited: self.since[thread] > 0,
                    departures_before: self.path.last().map_or(0, Choice::departures),
                });
                return true;
            }
        }
        false
    }

    fn follow(&mut self, depth: usize, is_new: bool) -> Result<(), Interruption> {
        let Choice { thread, first, count, taken, .. } = self.path[depth];
        if taken == count {
            self.since[thread] = self.machine.graph.events().len();
            return Ok(());
        }
        let pick = self.picks[first + taken];
        if !self.machine.is_possible(thread, pick) {
            return Err(Interruption::Unrepeatable);
        }
        if is_new {
            self.open_waits(thread);
        }
        self.since[thread] = 0;
        let id = self.machine.step(thread, pick);
        let event = &self.machine.graph.events()[id];
        if let (Some(location), Some(_)) = (event.location, event.source) {
            if self.reads.len() <= location.0 {
                self.reads.resize_with(location.0 + 1, Vec::new);
            }
            self.reads[location.0].push((id, depth));
        }
        self.handle_loop(thread)
    }

    /// If the thread is about to store, lets each earlier read that could have seen it wait.
    fn open_waits(&mut self, thread: usize) {
        let Request::Access(access) = &self.machine.threads[thread].request else { return };
        if access.action == Action::Load {
            return;
        }
        let graph = &self.machine.graph;
        let mut visible = None;
        for &(read, depth) in self.reads.get(access.location.0).into_iter().flatten() {
            if self.path[depth].may_wait || graph.thread_depends_on(thread, read) {
                continue;
            }
            // An update needs a source. That may be one that the read itself has taken.
            let is_source = |&store: &EventId| {
                let value = graph.value(store);
                store >= self.since[thread]
                    && access.accepts(value)
                    && access.result(value).is_some()
                    && !graph.event_depends_on(store, read)
            };
            let visible = *visible.get_or_insert_with(|| graph.visible(thread, access.location));
            self.path[depth].may_wait = !access.reads() || visible.iter().any(is_source);
        }
    }

    fn spinning_at(&self, thread: usize) -> Option<u64> {
        match self.machine.threads[thread] {
            Thread { request: Request::Access(Access { site, .. }), spin: Some(_), .. } => {
                Some(site)
            }
            _ => None,
        }
    }

    fn handle_loop(&mut self, thread: usize) -> Result<(), Interruption> {
        let Some(site) = self.spinning_at(thread) else { return Ok(()) };
        let (known, is_idle) = (self.loops.get(&site).copied(), self.machine.is_idle(thread));
        let found = match known {
            Some(Loop::Counted) => return Ok(()),
            Some(Loop::Patient) if !is_idle => return Ok(()),
            Some(Loop::Endless) => Loop::Endless,
            Some(Loop::Patient) | None => match self.machine.skip_rounds(thread) {
                None => Loop::Endless,
                Some(rounds) if is_idle && (rounds > SHORT_LOOP || known.is_some()) => {
                    Loop::Patient
                }
                Some(_) => Loop::Counted,
            },
        };
        self.outcome.has_spun = true;
        if self.loops.insert(site, found) == Some(found) {
            Ok(())
        } else {
            Err(Interruption::StartOver)
        }
    }

    fn is_too_long(&self, thread: usize) -> bool {
        self.machine.graph.now(thread).number > LONGEST_THREAD
    }

    fn is_parked(&self, thread: usize) -> bool {
        let is_endless = |site| self.loops.get(&site) == Some(&Loop::Endless);
        self.spinning_at(thread).is_some_and(is_endless) || self.is_too_long(thread)
    }

    /// Judges a run in which no thread has a choice left.
    fn conclude(&mut self) -> Option<Ending> {
        if self.machine.has_failed {
            return Some(Ending::Fault);
        }
        let threads = 0..self.machine.threads.len();
        threads.clone().for_each(|thread| self.open_waits(thread));
        let is_whole = self.machine.is_whole();
        // Another run covers a thread that passed over a store which would let it go on.
        let is_moot = threads.clone().any(|thread| {
            let is_held = self.is_parked(thread)
                && (self.is_too_long(thread) || self.machine.is_settled(thread));
            self.machine.threads[thread].request == Request::Block && !is_whole
                || self.machine.can_step(thread) && !is_held
        });
        if threads.clone().any(|thread| self.is_too_long(thread) && self.machine.can_step(thread)) {
            self.outcome.cut_short = Some(Cut::LongExecution);
        }
        match if is_moot { Finish::Abandoned } else { self.machine.finish() } {
            Finish::Failed(ending) => return Some(ending),
            Finish::Complete if is_whole => self.outcome.executions += 1,
            Finish::Complete | Finish::Abandoned => self.outcome.abandoned += 1,
        }
        None
    }

    /// Moves the path on to the next execution, if there is one.
    fn backtrack(&mut self) -> bool {
        while let Some(choice) = self.path.last_mut() {
            choice.taken += 1;
            if choice.taken >= choice.count + usize::from(choice.may_wait) {
                self.picks.truncate(choice.first);
                self.path.pop();
            } else if self.limits.departures.is_some_and(|most| choice.departures() > most) {
                self.outcome.is_bounded = true;
            } else {
                return true;
            }
        }
        false
    }
}
