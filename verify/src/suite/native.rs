//! The engines that run or read the real code, as the main job and the mutants use them.

use std::rc::Rc;
use std::time::Duration;

use cache_core::{Reclaim, profile};
use cache_stress::scenario;
use cache_stress::trace::{self, Trace};
use suite_common::harness::{self, Job};

use super::mutants::Mutant;
use super::{machine, machine_mutants};
use crate::hosts;
use crate::models::explore::Budget;

pub fn jobs(budget: Budget, seed: u64) -> Result<Vec<Job>, String> {
    let reclaim = harness::reclaim_setting()?;
    let mut jobs = machine::jobs(budget, seed);
    jobs.extend(hosts::jobs(budget != Budget::Quick, reclaim));
    jobs.extend(scenario::jobs(&scenario::Settings {
        seconds: Duration::from_secs(budget.pick(10, 180, 600)),
        most_patience: budget.pick(Some(Duration::from_secs(15)), None, None),
        seed,
        backends: vec![reclaim],
        ..Default::default()
    })?);

    let embedded = Rc::new(Trace::embedded());
    let backends = match reclaim {
        Reclaim::Auto => vec![("rseq", Reclaim::Rseq), ("signal", Reclaim::Signal(None))],
        chosen => vec![("", chosen)],
    };
    for &profile in profile::NAMES {
        for &(backend, reclaim) in &backends {
            let job = trace::job(
                &embedded,
                &trace::Settings { profile: profile.to_owned(), reclaim, ..Default::default() },
            )?;
            jobs.push(Job {
                name: format!("{}/{backend}", job.name).trim_end_matches('/').to_owned(),
                ..job
            });
        }
    }
    Ok(jobs)
}

pub fn mutants() -> impl Iterator<Item = Mutant> {
    let in_machine_code = machine_mutants::mutants().into_iter().map(|mutant| Mutant {
        name: mutant.name,
        about: mutant.description,
        jobs: mutant.jobs.into_iter().map(|job| (mutant.property, job)).collect(),
    });
    let under_stress = scenario::mutants().into_iter().map(|mutant| Mutant {
        name: mutant.name,
        about: mutant.about,
        jobs: vec![(mutant.property, mutant.job)],
    });
    in_machine_code.chain(under_stress)
}
