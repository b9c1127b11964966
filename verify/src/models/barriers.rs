//! Whether each ordering is needed, and what a user's own change of one would do.
//!
//! Only loom can tell: shuttle is sequentially consistent.

use std::sync::atomic::Ordering::{self, AcqRel, Relaxed, SeqCst};

use cache_core::seam::Site;
use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Search, Verdict};

use crate::models::explore::{Budget, Fault, ModelCheck, TIMEOUT};

/// Orderings that are needed for a reason that the models cannot see.
const BEYOND_THE_MODELS: [(Site, &str); 1] = [(
    Site::READ_ANSWER,
    "one writer may read an answer and another finish the round. loom lets the second's fence \
     acquire what the first read, as hardware does; the language does not promise that",
)];

fn loom_checks(budget: Budget) -> impl Iterator<Item = ModelCheck> {
    budget.model_checks(0).into_iter().filter(|check| check.engine() == Engine::Loom)
}

pub fn what_if(changes: Vec<(Site, Ordering)>, budget: Budget) -> Result<Vec<Job>, String> {
    let is_repeated =
        |site: &&Site| changes.iter().filter(|(changed, _)| changed == *site).count() > 1;
    if let Some(site) = Site::ALL.iter().find(is_repeated) {
        return Err(format!("{} is given more than one ordering", site.name));
    }
    let is_weakened = |site: &Site| changes.contains(&(*site, Relaxed));
    let unseen =
        BEYOND_THE_MODELS.iter().filter(|(site, _)| is_weakened(site)).map(|&(site, why)| {
            let doubt = move || {
                Check::inconclusive(format!("the models cannot see why it is needed: {why}"))
            };
            Job::new(site.name, Engine::Loom, &[], TIMEOUT, doubt)
        });
    let models = loom_checks(budget).map(|check| check.job(Fault::Orderings(changes.clone())));
    Ok(unseen.chain(models).collect())
}

/// A job for each ordering above relaxed, which passes if one step weaker fails.
pub fn jobs() -> Vec<Job> {
    let job = |&site: &Site| {
        let weaker = if site.ordering == SeqCst { AcqRel } else { Relaxed };
        let fault = Fault::Orderings(vec![(site, weaker)]);
        Job::new(fault.to_string(), Engine::Loom, &[], TIMEOUT, move || show_need(site, &fault))
            .crash_is_inconclusive()
    };
    Site::ALL.iter().filter(|site| site.ordering != Relaxed).map(job).collect()
}

fn show_need(site: Site, fault: &Fault) -> Check {
    let mut executions = 0;
    let mut undecided = None;
    for model in loom_checks(Budget::Quick) {
        let check = model.run(fault);
        executions += check.executions;
        match check.failure {
            Some(ref failure) => {
                let note = format!("needed: {} fails without it", model.name());
                let properties = vec![failure.property];
                return Check { verdict: Verdict::Pass, executions, properties, ..check }
                    .with_note(note);
            }
            None if check.verdict != Verdict::Pass => undecided = Some(check),
            None => {}
        }
    }
    undecided.unwrap_or_else(|| {
        let survived = Check::passed(executions, Search::Bounded("the quick budget".to_owned()));
        match BEYOND_THE_MODELS.iter().find(|(listed, _)| *listed == site) {
            Some((_, why)) => survived.with_note(format!("survives, and is kept: {why}")),
            None => Check { verdict: Verdict::Fail, ..survived }
                .with_note("no scenario fails without it: weaken it, or add one that needs it"),
        }
    })
}
