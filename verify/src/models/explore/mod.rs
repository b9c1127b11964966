//! Searches a scenario's executions with loom, shuttle or the RC11 search, and explains what it
//! finds.

mod budget;
mod compare;
mod fault;
mod run;
mod scheduler;
mod shrink;
mod token;

use std::collections::BTreeSet;
use std::time::Duration;

use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Search, Verdict};

pub use budget::Budget;
pub use compare::compare;
pub use fault::{Fault, ordering_name, parse_change};
pub use token::Token;

use crate::models::model::world::Tally;
use crate::models::scenario::{Case, Size};
use run::{Plan, Run};

/// A search that takes longer is cut short, and so inconclusive.
pub const TIMEOUT: Duration = Duration::from_secs(3600);

/// One model check: a case, and the searches of one engine over it.
#[derive(Clone)]
pub struct ModelCheck {
    pub case: Case,
    plans: Vec<Plan>,
}

impl ModelCheck {
    pub fn engine(&self) -> Engine {
        self.plans[0].engine()
    }

    pub fn name(&self) -> String {
        let method = match self.plans[0] {
            Plan::Random { .. } => "/random",
            Plan::Pct { .. } => "/pct",
            Plan::DepthFirst => "/dfs",
            Plan::Rc11 { .. } => "/rc11",
            Plan::Loom { .. } | Plan::Schedule(_) => "",
        };
        self.case.name() + method
    }

    pub fn job(self, fault: Fault) -> Job {
        let backend = self.case.backend.map(|backend| backend.to_string());
        let (name, engine, properties) =
            (self.name(), self.engine(), self.case.scenario.properties);
        let job = Job::new(name, engine, properties, TIMEOUT, move || self.run(&fault));
        Job { backend, ..job.crash_is_inconclusive() }
    }

    /// Stops at the first violation, and gives it shrunk, with its interleaving and token.
    pub fn run(&self, fault: &Fault) -> Check {
        let mut total = Tally::default();
        for plan in &self.plans {
            let run = Run { case: self.case, fault: fault.clone(), plan: plan.clone(), skipped: 0 };
            let tally = match run.search() {
                Ok(tally) => tally,
                Err(lost) => {
                    return Check::inconclusive(format!("crashed for another reason: {lost}"));
                }
            };
            total.executions += tally.executions;
            if let Some(failure) = &tally.failure {
                let (smallest, execution) = shrink::shrink(run, failure.property, &tally);
                let explained =
                    Token::explain(smallest, execution).unwrap_or_else(|| failure.clone());
                let search = Search::Bounded("to the first violation".to_owned());
                return Check { search, ..Check::failed(total.executions, explained) };
            }
            if let Some(why) = tally.cut_short {
                return Check::inconclusive(format!("the search was cut short: {why}"));
            }
            tally
                .counters
                .into_iter()
                .for_each(|(name, count)| *total.counters.entry(name).or_default() += count);
            total.outcomes.extend(tally.outcomes);
        }
        self.judge_coverage(total)
    }

    /// A search that found nothing counts only if it reached what the scenario is about.
    fn judge_coverage(&self, tally: Tally) -> Check {
        let (scenario, search) = (self.case.scenario, self.plans[0].search());
        let allowed: BTreeSet<String> = self.case.outcomes().map(str::to_owned).collect();
        let unseen: Vec<_> = allowed.difference(&tally.outcomes).collect();
        // No other search of a crowd is complete, so there is nothing to compare its outcomes with.
        let compared = tally.outcomes.iter().filter(|_| scenario.size != Size::Crowd);
        let check = Check::passed(tally.executions, search.clone())
            .with_counters(tally.counters)
            .with_counters(compared.map(|outcome| (compare::counter(outcome), 1)));
        if search == Search::Complete && !unseen.is_empty() {
            let note = format!("the search never saw the allowed outcomes {unseen:?}");
            return Check { verdict: Verdict::Inconclusive, ..check }.with_note(note);
        }
        // A few random schedules of a small scenario only add to a search that is held to this.
        let is_extra = search == Search::Sampled && scenario.size != Size::Crowd;
        check.requiring(if is_extra { &[] } else { scenario.reaches })
    }
}
