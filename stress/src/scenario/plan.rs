//! One scenario on one subject, and the job that carries it out.

use super::catalog::{self, ForLibrary, Scenario};
use super::run::Run;
use super::subject::library::Library;
use super::subject::{Subject, native};
use super::tally::skip;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use suite_common::harness::{self, Job};
use suite_common::report::{Check, Engine};

/// A hang or a leak takes this long past a scenario's share to be sure of. The first ends the run.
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

    /// Whether cache-core is told which signal to use.
    pub fn names_its_signal(&self) -> bool {
        matches!(&self.target, Target::Native { reclaim, .. } if reclaim.contains(':'))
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
        let overtime = match self.target {
            Target::Native { .. } => 2 * self.patience(),
            Target::Library(_) if self.is_advisory() => Duration::from_secs(2),
            Target::Library(_) => 4 * self.patience(),
        };
        let timeout = self.share + overtime;
        let plan = self.clone();
        Job::new(name, Engine::Stress, self.scenario().properties, timeout, move || work(&plan))
    }

    /// `cut_short` is shared by the run's processes. Relaxed: a lone flag.
    pub fn job(&self, cut_short: &'static AtomicBool) -> Job {
        let inner = self.job_of(Self::carry_out);
        let timeout = 2 * inner.timeout;
        let job = Job { timeout, ..self.job_of(move |plan| plan.supervise(&inner, cut_short)) };
        match &self.target {
            Target::Native { reclaim, .. } => {
                job.with_backend(reclaim.split(':').next().unwrap_or_default())
            }
            Target::Library(_) => job,
        }
    }

    fn is_advisory(&self) -> bool {
        !self.is_native() && self.scenario().for_library == ForLibrary::Advisory
    }

    /// Runs `job` in a further child, to weigh its failure even if that is a crash or a hang.
    fn supervise(&self, job: &Job, cut_short: &AtomicBool) -> Check {
        if cut_short.load(Relaxed) {
            return Check::inconclusive("not run, after a violation that was slow to confirm");
        }
        let check = harness::run(std::slice::from_ref(job), 1).remove(0);
        let Some(failure) = &check.failure else { return check };
        if self.is_advisory() {
            return Check::skipped(format!(
                "it does not cope with this host, which the C interface does not demand ({}): {}",
                failure.property, failure.summary
            ));
        }
        let is_slow = check.seconds >= (self.share + SLOW_FAILURE).as_secs_f64();
        cut_short.fetch_or(is_slow, Relaxed);
        check
    }
}
