//! One search, in a process of its own.

use std::panic::PanicHookInfo;
use std::rc::Rc;

use shuttle::scheduler::{DfsScheduler, PctScheduler, RandomScheduler, Scheduler};
use suite_common::harness::{self, Lost};
use suite_common::report::{Engine, Property, Search};

use super::scheduler::{Following, Recording, Turn};
use super::{Fault, TIMEOUT};
use crate::models::model::exhaustive;
use crate::models::model::sync::{self, Checker};
use crate::models::model::world::{self, Tally};
use crate::models::scenario::{Case, Execution, Keys, abandon, execute};
use crate::rc11::{self, Limits};

/// PCT finds, with a known chance, any bug that needs up to this many orderings of events.
const PCT_DEPTH: usize = 4;
const DEADLOCK: &str = "Every thread is waiting for another.";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Plan {
    Loom {
        bound: Option<u8>,
        is_reversed: bool,
    },
    Random {
        seed: u64,
        executions: usize,
    },
    Pct {
        seed: u64,
        executions: usize,
    },
    DepthFirst,
    Schedule(Vec<Turn>),
    /// The bound is on departures from running the threads in turn. Only shrinking sets one.
    Rc11 {
        bound: Option<u8>,
    },
}

impl Plan {
    pub fn engine(&self) -> Engine {
        match self.checker() {
            Checker::Loom => Engine::Loom,
            Checker::Shuttle => Engine::Shuttle,
            Checker::Rc11 => Engine::Rc11,
        }
    }

    fn checker(&self) -> Checker {
        match self {
            Self::Loom { .. } => Checker::Loom,
            Self::Rc11 { .. } => Checker::Rc11,
            _ => Checker::Shuttle,
        }
    }

    /// What a search covers if it runs to its end. None has a limit on time or permutations.
    pub fn search(&self) -> Search {
        match self {
            Self::Loom { bound: None, .. } | Self::Rc11 { bound: None } | Self::DepthFirst => {
                Search::Complete
            }
            Self::Loom { bound: Some(bound), .. } => {
                Search::Bounded(format!("{bound} preemptions"))
            }
            _ => Search::Sampled,
        }
    }
}

#[derive(Clone)]
pub struct Run {
    pub case: Case,
    pub fault: Fault,
    pub plan: Plan,
    /// Calls that shrinking has taken out.
    pub skipped: u64,
}

impl Run {
    pub fn search(&self) -> Result<Tally, Lost> {
        self.search_recording(u64::MAX)
    }

    /// As `search`, and a violation in or after execution `record_from` has its interleaving.
    pub fn search_recording(&self, record_from: u64) -> Result<Tally, Lost> {
        harness::in_child(TIMEOUT, || {
            std::panic::set_hook(Box::new(on_panic));
            self.explore(record_from);
            world::tally(std::mem::take)
        })
    }

    fn explore(&self, record_from: u64) {
        let execution = Execution {
            case: self.case,
            script: (self.case.scenario.script)(&Keys(self.case.layout)),
            tampering: self.fault.tampering(),
            checker: self.plan.checker(),
            is_reversed: matches!(self.plan, Plan::Loom { is_reversed: true, .. }),
            // No scenario that is searched depth first collects.
            polls: if self.plan.checker().is_weak() { 1 } else { 20 },
            skipped: self.skipped,
            record_from,
        };
        let body = move || execute(&execution);
        match self.plan.clone() {
            Plan::Loom { bound, .. } => loom_check(bound, body),
            Plan::Random { seed, executions } => {
                shuttle_check(RandomScheduler::new_from_seed(seed, executions), body)
            }
            Plan::Pct { seed, executions } => {
                shuttle_check(PctScheduler::new_from_seed(seed, PCT_DEPTH, executions), body);
            }
            Plan::DepthFirst => shuttle_check(DfsScheduler::new(None, false), body),
            Plan::Schedule(turns) => shuttle_check(Following::new(turns), body),
            Plan::Rc11 { bound } => rc11_check(bound, Rc::new(body)),
        }
    }
}

fn rc11_check(bound: Option<u8>, body: Rc<dyn Fn()>) {
    let mut threads = exhaustive::Threads::new(body, abandon, sync::STACK_BYTES);
    let limits = Limits { departures: bound.map(u32::from), ..Limits::NONE };
    let outcome = rc11::exhaust(&mut threads, limits);
    if outcome.failure.is_some() {
        // Any other violation has ended the process where it was found.
        sync::become_thread(0);
        world::violate(Property::Terminates, DEADLOCK.to_owned());
    }
    world::tally(|tally| {
        tally.executions = outcome.executions;
        tally.cut_short = outcome.cut_short.map(|cut| format!("{cut:?}"));
    });
}

fn loom_check(bound: Option<u8>, body: impl Fn() + Send + Sync + 'static) {
    let mut loom = loom::model::Builder::new();
    loom.preemption_bound = bound.map(usize::from);
    loom.max_branches = 5_000;
    loom.check(body);
}

fn shuttle_check(scheduler: impl Scheduler + 'static, body: impl Fn() + Send + Sync + 'static) {
    let mut config = shuttle::Config::new();
    config.stack_size = sync::STACK_BYTES;
    config.failure_persistence = shuttle::FailurePersistence::None;
    shuttle::Runner::new(Recording(scheduler), config).run(body);
}

/// loom and shuttle report a deadlock by panicking. Any other panic is no verdict.
fn on_panic(panic: &PanicHookInfo<'_>) {
    if sync::is_expecting_panic() {
        return;
    }
    if panic.payload_as_str().is_some_and(|message| message.starts_with("deadlock")) {
        world::violate(Property::Terminates, DEADLOCK.to_owned());
    }
    eprintln!("{panic}");
    std::process::abort();
}
