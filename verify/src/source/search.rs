//! Searches one case of a subject, by one method, within a budget.

use std::rc::Rc;
use std::time::Instant;

use suite_common::report::{Engine, Property, Search};

use super::Options;
use super::build::Subject;
use super::cache::{Player, Script};
use super::run::{self, Change, Driver, Kind, Main, Runner, Settings};
use crate::models::explore::Budget;
use crate::rc11::{self, Cut, Ending, Limits, Outcome, Schedule};

/// What `Thorough` may spend on a complete search at the quick budget, and again on bounded ones.
const QUICK_WORK: u64 = 200_000;
/// It may spend this many times more on the bound of one departure, without which it has no verdict.
const FIRST_BOUND_FACTOR: u64 = 25;
/// What a complete search spends before it looks for a shallow failure, and then on that.
const GLANCE_WORK: u64 = 3_000_000;

/// One program: the subject's `main`, or a script.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Case {
    pub script: Option<Script>,
    pub reuses_addresses: bool,
    /// See [`Settings::racy`].
    pub racy: Vec<usize>,
}

/// The cases of one check.
#[derive(Clone)]
pub struct Family {
    pub name: String,
    pub method: Method,
    pub cases: Vec<Case>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Every execution, for as long as there is time. A compare-and-swap fails only for a reason.
    Complete,
    /// Every execution if they are few, and otherwise all within as many departures as can be afforded.
    Thorough,
    /// All within this many departures, or as many as a small budget allows.
    Within(u32),
    /// The only execution of one thread.
    Once,
    /// Thread 1 is held at each of its steps.
    Hold,
    Sample {
        seed: u64,
        executions: u64,
    },
}

impl Family {
    pub fn of_main(name: &str, method: Method) -> Self {
        Self { name: name.to_owned(), method, cases: vec![Case::default()] }
    }
}

impl Method {
    pub fn engine(self) -> Engine {
        if matches!(self, Self::Sample { .. }) { Engine::Shuttle } else { Engine::Rc11 }
    }
}

#[derive(Clone)]
pub struct Searcher {
    pub subject: &'static Subject,
    pub options: Options,
    pub budget: Budget,
    pub deadline: Option<Instant>,
    /// Orderings to use in place of the subject's.
    pub changes: Vec<Change>,
}

pub struct Searched {
    pub outcome: Outcome,
    pub search: Search,
    /// With the races that were allowed.
    pub case: Case,
    /// What the failure violates, if it is one of the subject's.
    pub property: Option<Property>,
}

impl Searched {
    pub fn has_passed(&self) -> bool {
        self.outcome.failure.is_none() && self.outcome.cut_short.is_none()
    }
}

impl Searcher {
    pub fn settings(&self, case: &Case) -> Settings {
        Settings {
            volatile_is_atomic: self.options.volatile_is_atomic,
            reuses_addresses: self.options.reuse_addresses || case.reuses_addresses,
            racy: case.racy.clone(),
            changes: self.changes.clone(),
        }
    }

    pub fn runner(&self, case: &Case) -> Runner {
        let driver: Rc<dyn Driver> = match (&case.script, self.subject.image.functions()) {
            (Some(script), Ok(functions)) => Rc::new(Player::new(functions, script.clone())),
            _ => Rc::new(Main),
        };
        Runner::new(self.subject, driver, self.settings(case))
    }

    pub fn search(&self, case: &Case, method: Method) -> Searched {
        let mut case = case.clone();
        loop {
            let mut runner = self.runner(&case);
            let (outcome, search) = self.explore(&mut runner, method);
            let fault = run::with(|world| world.fault.clone());
            if let Some(Kind::Race(racy)) = fault.as_ref().map(|fault| &fault.kind)
                && self.options.allow_races
                && racy.iter().any(|instruction| !case.racy.contains(instruction))
            {
                case.racy.extend(racy);
                case.racy.sort_unstable();
                case.racy.dedup();
                continue;
            }
            let property = match &outcome.failure {
                Some((Ending::Stuck(_), _)) => Some(Property::Terminates),
                Some((Ending::Fault, _)) => fault.and_then(|fault| fault.property()),
                None => None,
            };
            return Searched { outcome, search, case, property };
        }
    }

    fn explore(&self, runner: &mut Runner, method: Method) -> (Outcome, Search) {
        let work = QUICK_WORK * self.budget.pick(1, 50, 1_000);
        let limits =
            Limits { work, deadline: self.deadline, departures: None, fails_spuriously: true };
        let generous = Limits { work: work * FIRST_BOUND_FACTOR, ..limits };
        match method {
            Method::Complete => {
                let limits = Limits { work: GLANCE_WORK, fails_spuriously: false, ..limits };
                let mut outcome = rc11::exhaust(runner, limits);
                if outcome.cut_short == Some(Cut::Limits) {
                    (outcome, _) = deepen(runner, limits, limits);
                    if outcome.failure.is_none() {
                        outcome = rc11::exhaust(runner, Limits { work: u64::MAX, ..limits });
                    }
                }
                (outcome, Search::Complete)
            }
            Method::Thorough => match rc11::exhaust(runner, limits) {
                Outcome { cut_short: Some(Cut::Limits), .. } => deepen(runner, generous, limits),
                outcome => (outcome, Search::Complete),
            },
            Method::Within(most) => {
                (rc11::exhaust(runner, Limits { departures: Some(most), ..limits }), bound(most))
            }
            Method::Once => {
                let failure = rc11::replay(runner, &Schedule::default());
                let work = failure.as_ref().map_or(0, |(graph, _)| graph.events().len() as u64);
                let failure = failure.map(|(_, ending)| (ending, Schedule::default()));
                let work = work + rc11::Program::work(runner);
                (Outcome { executions: 1, failure, work, ..Outcome::default() }, Search::Complete)
            }
            Method::Hold => {
                (rc11::hold(runner, 1, generous), Search::Bounded("1 preemption".to_owned()))
            }
            Method::Sample { seed, executions } => (
                rc11::sample(runner, seed, executions, Limits { work: 2 * work, ..limits }),
                Search::Sampled,
            ),
        }
    }
}

fn bound(departures: u32) -> Search {
    Search::Bounded(format!("{departures} departure{}", if departures == 1 { "" } else { "s" }))
}

/// Raises the bound on departures from 1, and gives the last search that finished.
fn deepen(runner: &mut Runner, first: Limits, mut later: Limits) -> (Outcome, Search) {
    let mut most = 1;
    let mut best = rc11::exhaust(runner, Limits { departures: Some(most), ..first });
    // Each bound costs several times the one before, so one that cannot finish is not begun.
    while best.failure.is_none()
        && best.cut_short.is_none()
        && best.is_bounded
        && 2 * best.work < later.work
    {
        later.work -= best.work;
        let next = rc11::exhaust(runner, Limits { departures: Some(most + 1), ..later });
        if next.cut_short == Some(Cut::Limits) {
            break;
        }
        (best, most) = (next, most + 1);
    }
    let search = if best.is_bounded { bound(most) } else { Search::Complete };
    (best, search)
}
