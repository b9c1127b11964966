//! One scenario on one subject, and the job that carries it out.

use super::catalog::{self, ForLibrary, Scenario};
use super::run::Run;
use super::subject::library::Library;
use super::subject::{Subject, native};
use super::tally::skip;
use crate::harness::{self, Job};
use crate::report::{Check, Engine};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// A hang or a leak takes this long past a scenario's share to be sure of. It ends a library's run.
const SLOW_FAILURE: Duration = Duration::from_secs(2);

#[derive(Clone, Serialize, Deserialize)]
pub struct Plan {
    pub scenario: String,
    pub target: Target,
    pub seed: u64,
    pub threads: usize,
    /// Its part of the run's time. It takes longer if its counts are not reached by then.
    pub share: Duration,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Target {
    /// `reclaim` is as in `MCACHE_RECLAIM`.
    Native {
        profile: String,
        reclaim: String,
    },
    Library(PathBuf),
}

impl Plan {
    pub fn scenario(&self) -> &'static Scenario {
        catalog::find(&self.scenario).expect("plans are made from the catalog")
    }

    pub fn is_native(&self) -> bool {
        matches!(self.target, Target::Native { .. })
    }

    /// How long past its share it may go on to reach its counts. cache-core must get a verdict
    /// under an emulator too.
    pub fn patience(&self) -> Duration {
        Duration::from_secs(if self.is_native() { 60 } else { 3 })
    }

    pub fn start(&self) -> Box<dyn Subject> {
        let heap = self.scenario().heap;
        match &self.target {
            Target::Native { profile, reclaim } => native::start(profile, reclaim, heap),
            Target::Library(path) => {
                let library = Library::open(path).unwrap_or_else(|cause| skip(cause));
                library.watch(heap);
                Box::new(library)
            }
        }
    }

    /// Takes over the process.
    pub fn carry_out(&self) -> Check {
        let plan = self.clone();
        let run = Run::new(self, move || plan.start());
        (self.scenario().run)(&run);
        run.conclude()
    }

    /// A job that runs `work` under this plan's name and time limit.
    pub fn job_of(&self, work: impl Fn(&Self) -> Check + 'static) -> Job {
        let name = match &self.target {
            Target::Native { profile, reclaim } if profile == native::DEFAULT_PROFILE => {
                format!("{}/{reclaim}", self.scenario)
            }
            Target::Native { profile, reclaim } => format!("{}/{profile}/{reclaim}", self.scenario),
            Target::Library(_) => self.scenario.clone(),
        };
        let timeout = match (self.is_native(), self.scenario().for_library) {
            (false, ForLibrary::Advisory) => self.share + Duration::from_secs(2),
            _ => self.share + self.patience() * 3,
        };
        let plan = self.clone();
        Job::new(name, Engine::Stress, self.scenario().properties, timeout, move || work(&plan))
    }

    pub fn job(&self, cut_short: &'static AtomicBool) -> Job {
        let job = self.job_of(Self::carry_out);
        if let Target::Native { reclaim, .. } = &self.target {
            return job.with_backend(reclaim.split(':').next().unwrap_or_default());
        }
        let timeout = 2 * job.timeout;
        Job { timeout, ..self.job_of(move |plan| plan.supervise(&job, cut_short)) }
    }

    /// Runs a library's job, and weighs a violation by what the C interface promises.
    ///
    /// `cut_short` is shared by the run's processes. Relaxed: they run one after another.
    fn supervise(&self, job: &Job, cut_short: &AtomicBool) -> Check {
        if cut_short.load(Relaxed) {
            return Check::inconclusive(
                "not run, since each scenario might fail as slowly as the last",
            );
        }
        let check = harness::run(std::slice::from_ref(job), 1).remove(0);
        match (&check.failure, self.scenario().for_library) {
            (Some(failure), ForLibrary::Advisory) => Check::skipped(format!(
                "it does not cope with this host, which the C interface does not demand ({}): {}",
                failure.property, failure.summary
            )),
            (Some(_), _) => {
                let overtime = check.seconds - self.share.as_secs_f64();
                cut_short.store(overtime >= SLOW_FAILURE.as_secs_f64(), Relaxed);
                check
            }
            (None, _) => check,
        }
    }
}
