//! Runs one execution, a step at a time. The searches only choose the steps.

use super::graph::Pick;
use super::schedule::{Move, Schedule};
use super::spin::{Trail, digest};
use super::{Access, Action, Answer, EventId, Graph, Program, Request};

/// A loop that is given the same answers this many times, and goes on, is taken to be endless.
const ENDLESS: usize = 20_000;
/// The most steps that are spent on bringing an execution to its end.
const LONGEST_FINISH: usize = 400_000;

/// How an execution failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The program said so, and knows why.
    Fault,
    /// These threads can never end, and the others have.
    Stuck(Vec<(usize, Stuck)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stuck {
    Waiting,
    Joining,
    Spinning,
    /// It was still running at the limit on steps, and was not seen to repeat itself.
    Running,
}

/// How an execution ended.
pub enum Finish {
    Complete,
    Abandoned,
    Failed(Ending),
}

pub struct Thread {
    pub request: Request,
    /// The length of the round that it has just repeated.
    pub spin: Option<usize>,
    digest: u64,
    trail: Trail,
    has_failed_spuriously: bool,
}

pub struct Machine<'a> {
    program: &'a mut dyn Program,
    pub graph: Graph,
    pub threads: Vec<Thread>,
    pub has_failed: bool,
    moves: Vec<Move>,
    spare_trails: Vec<Trail>,
    steps: u64,
    work_before: u64,
}

impl<'a> Machine<'a> {
    pub fn new(program: &'a mut dyn Program) -> Self {
        Self {
            work_before: program.work(),
            program,
            graph: Graph::default(),
            threads: Vec::new(),
            has_failed: false,
            moves: Vec::new(),
            spare_trails: Vec::new(),
            steps: 0,
        }
    }

    pub fn restart(&mut self) {
        self.spare_trails.extend(self.threads.drain(..).map(|thread| thread.trail));
        self.moves.clear();
        self.has_failed = false;
        self.graph.clear();
        self.program.restart();
        self.start_thread();
    }

    pub fn work(&self) -> u64 {
        self.steps + self.program.work() - self.work_before
    }

    pub fn schedule(&self) -> Schedule {
        Schedule(self.moves.clone())
    }

    fn start_thread(&mut self) {
        let mut trail = self.spare_trails.pop().unwrap_or_default();
        trail.clear();
        let request = Request::Block;
        self.threads.push(Thread {
            request,
            spin: None,
            digest: 0,
            trail,
            has_failed_spuriously: false,
        });
        if !self.has_failed {
            self.resume(self.threads.len() - 1, Answer::default());
        }
    }

    fn resume(&mut self, thread: usize, answer: Answer) {
        let request = self.program.resume(thread, answer, &mut self.graph);
        self.steps += 1;
        let state = &mut self.threads[thread];
        (state.request, state.spin) = (request, None);
        match request {
            Request::Access(access) => {
                state.digest = digest(&access);
                if access.since_last.is_none() {
                    state.trail.clear();
                }
                state.spin = state.trail.repeated(state.digest, &self.graph);
            }
            Request::Spawn | Request::Join(_) => state.trail.clear(),
            Request::End => _ = self.graph.add_mark(thread, None),
            Request::Fail => self.has_failed = true,
            Request::Fence { .. } | Request::Block => {}
        }
    }

    /// Whether the thread can take a step on the newest stores.
    pub fn can_step(&self, thread: usize) -> bool {
        match &self.threads[thread].request {
            Request::Access(access) => access.accepts(self.graph.newest(access.location)),
            Request::Fence { .. } | Request::Spawn => true,
            Request::Join(other) => self.threads[*other].request == Request::End,
            Request::End | Request::Block | Request::Fail => false,
        }
    }

    /// Whether a step that was noted in another run makes sense in this one.
    pub fn is_possible(&self, thread: usize, pick: Pick) -> bool {
        match self.threads.get(thread).map(|thread| &thread.request) {
            Some(Request::Access(access)) => {
                (pick.age as usize) < self.graph.stores(access.location).len()
            }
            Some(_) => self.can_step(thread),
            None => false,
        }
    }

    /// Whether it spins, and only another thread's store can change that.
    pub fn is_settled(&self, thread: usize) -> bool {
        let Thread { spin, trail, .. } = &self.threads[thread];
        spin.is_some_and(|length| trail.is_settled(length, &self.graph))
    }

    /// The ways to carry out an access at a store from `since` on, newest first. Some may be
    /// inconsistent: see [`Graph::allows`].
    pub fn candidates(&self, thread: usize, since: EventId, spurious: bool, into: &mut Vec<Pick>) {
        let Request::Access(access) = &self.threads[thread].request else { return };
        let may_fail = spurious
            && !self.threads[thread].has_failed_spuriously
            && matches!(access.action, Action::CompareAndSwap { is_weak: true, .. });
        for (age, &store) in (0..).zip(self.graph.visible(thread, access.location).iter().rev()) {
            if store >= since {
                into.push(Pick { age, fails_spuriously: false });
                if may_fail && access.result(self.graph.value(store)).is_some() {
                    into.push(Pick { age, fails_spuriously: true });
                }
            }
        }
    }

    /// Carries out the thread's request, and runs the thread to its next.
    pub fn step(&mut self, thread: usize, pick: Pick) -> EventId {
        self.moves.push(Move::Step { thread, pick });
        let request = self.threads[thread].request;
        let event = match request {
            Request::Access(access) => self.access(thread, &access, pick),
            Request::Fence { order, site } => self.graph.add_fence(thread, order, site),
            Request::Spawn => self.graph.add_spawn(thread),
            Request::Join(other) => self.graph.add_mark(thread, Some(other)),
            Request::End | Request::Block | Request::Fail => unreachable!("it cannot step"),
        };
        let mut answer = Answer { event: Some(event), ..self.answer_like(event) };
        if request == Request::Spawn {
            answer.value = self.threads.len() as _;
            // The parent may go straight on to join it.
            self.resume(thread, answer);
            self.start_thread();
        } else {
            self.resume(thread, answer);
        }
        event
    }

    fn access(&mut self, thread: usize, access: &Access, pick: Pick) -> EventId {
        let (event, state) =
            (self.graph.add_access(thread, access, pick), &mut self.threads[thread]);
        state.trail.push(state.digest, event);
        state.has_failed_spuriously |= pick.fails_spuriously;
        event
    }

    fn answer_like(&self, event: EventId) -> Answer {
        let event = &self.graph.events()[event];
        let value = event.source.and_then(|source| self.graph.events()[source].stored);
        Answer { value: value.unwrap_or(0), has_stored: event.stored.is_some(), event: None }
    }

    /// Whether a spinning thread's further rounds can be left out of the graph.
    pub fn is_idle(&self, thread: usize) -> bool {
        let Thread { spin, trail, .. } = &self.threads[thread];
        spin.is_some_and(|length| trail.is_idle(length, &self.graph))
    }

    /// Answers a spinning thread as in its last round, and adds nothing to the graph. Returns
    /// after how many rounds it did something else, or `None` if it never did.
    pub fn skip_rounds(&mut self, thread: usize) -> Option<usize> {
        let length = self.threads[thread].spin?;
        let round: Vec<_> = self.threads[thread].trail.round(length).collect();
        for rounds in 0..ENDLESS / length {
            for &(request, event) in &round {
                let state = &self.threads[thread];
                if !matches!(state.request, Request::Access(_)) || state.digest != request {
                    self.moves.push(Move::SkipRounds { thread });
                    self.threads[thread].trail.clear();
                    self.threads[thread].spin = None;
                    return Some(rounds);
                }
                self.resume(thread, self.answer_like(event));
                while let Request::Fence { .. } = self.threads[thread].request {
                    self.resume(thread, Answer::default());
                }
            }
        }
        None
    }

    pub fn is_whole(&self) -> bool {
        self.threads.iter().all(|thread| thread.request == Request::End) || self.program.is_over()
    }

    /// Runs the threads in turn on the newest stores, for as long as any gets anywhere.
    pub fn finish(&mut self) -> Finish {
        let chosen = self.moves.len();
        let finish = self.take_turns();
        // A replay ends in the same way, so the schedule need not say how.
        self.moves.truncate(chosen);
        finish
    }

    fn take_turns(&mut self) -> Finish {
        let (mut steps, mut idle_turns) = (0, 0);
        while !self.has_failed && !self.is_whole() && steps < LONGEST_FINISH && idle_turns < ENDLESS
        {
            let (steps_before, mut is_idle) = (steps, true);
            for thread in 0..self.threads.len() {
                if !self.has_failed && self.can_step(thread) {
                    is_idle &= self.threads[thread].spin.is_some()
                        || matches!(self.threads[thread].request, Request::Fence { .. });
                    self.step(thread, Pick::default());
                    steps += 1;
                }
            }
            idle_turns = if is_idle { idle_turns + 1 } else { 0 };
            if steps == steps_before {
                break;
            }
        }
        if self.has_failed || self.is_whole() && !self.program.complete(&self.graph) {
            Finish::Failed(Ending::Fault)
        } else if self.is_whole() {
            Finish::Complete
        } else if self.threads.iter().any(|thread| thread.request == Request::Block) {
            Finish::Abandoned
        } else {
            let runs = if idle_turns < ENDLESS { Stuck::Running } else { Stuck::Spinning };
            let how = |thread: usize| match self.threads[thread].request {
                Request::End => None,
                _ if self.can_step(thread) => Some((thread, runs)),
                Request::Join(_) => Some((thread, Stuck::Joining)),
                _ => Some((thread, Stuck::Waiting)),
            };
            Finish::Failed(Ending::Stuck((0..self.threads.len()).filter_map(how).collect()))
        }
    }
}
