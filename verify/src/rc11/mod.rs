//! Searches the executions that RC11, the repaired C11 memory model, allows a program.
//!
//! A [`Program`] is threads that each run up to a [`Request`], and wait for its [`Answer`]. An
//! execution is a [`Graph`]: what each load read, and the order of each location's stores. Every
//! graph that a program is shown is consistent, so whatever goes wrong in one is a real fault.
//!
//! Plain accesses are no part of the graph, since without a race they have one outcome. A program
//! checks them as it runs, with [`Races`].

mod exhaust;
mod graph;
mod machine;
mod races;
mod request;
mod sample;
mod schedule;
mod seq_cst;
mod spin;
#[cfg(test)]
mod tests;

use std::time::Instant;

pub use exhaust::exhaust;
pub use graph::{Event, EventId, Graph, Location, Moment, THREADS};
pub use machine::{Ending, Stuck};
pub use races::{Races, Touch};
pub use request::{Access, Action, Answer, Condition, Operator, Request, Value};
pub use sample::{hold, sample};
pub use schedule::{Schedule, replay};

/// Given the same answers in the same order, it must make the same requests.
pub trait Program {
    /// Abandons the execution in progress. Only thread 0 then exists, and it has yet to run.
    fn restart(&mut self);

    /// Answers a thread's last request, and runs it to its next. A thread's first answer is blank.
    fn resume(&mut self, thread: usize, answer: Answer, graph: &mut Graph) -> Request;

    /// Every thread has ended. Returns false if the execution is a failure for all that.
    fn complete(&mut self, _graph: &Graph) -> bool {
        true
    }

    /// The execution is whole even if some threads never end, as after `exit`.
    fn is_over(&self) -> bool {
        false
    }

    /// What it has done so far besides its requests, in units of about one request's cost.
    fn work(&self) -> u64 {
        0
    }
}

#[derive(Clone, Copy)]
pub struct Limits {
    /// Requests and [`Program::work`]. Unlike the deadline, it cuts every run at the same point.
    pub work: u64,
    pub deadline: Option<Instant>,
    /// How often an execution may depart from running the threads in turn on the newest stores.
    pub departures: Option<u32>,
    /// Whether a weak compare-and-swap may fail for no reason, once in each thread.
    pub fails_spuriously: bool,
}

impl Limits {
    pub const NONE: Self =
        Self { work: u64::MAX, deadline: None, departures: None, fails_spuriously: false };

    fn are_passed(&self, work: u64) -> bool {
        work > self.work || self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }
}

/// What a search found.
#[derive(Default)]
pub struct Outcome {
    /// Executions in which every thread ended.
    pub executions: u64,
    /// Runs that were given up: an assumption failed, or an awaited store never came.
    pub abandoned: u64,
    /// See [`Limits::work`].
    pub work: u64,
    /// The first failure. The program is left as that execution left it.
    pub failure: Option<(Ending, Schedule)>,
    /// Why the search is not finished.
    pub cut_short: Option<Cut>,
    /// `Limits::departures` ruled out something.
    pub is_bounded: bool,
    /// A loop that repeated itself exactly was not followed through further rounds.
    pub has_spun: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    Limits,
    /// A thread took too many steps, and its execution was not followed in every way.
    LongExecution,
    /// The program made other requests when it was given the same answers.
    Unrepeatable,
}
