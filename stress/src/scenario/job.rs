//! Carries a plan out, in a process of its own.

use super::catalog::{self, ForLibrary, Scenario};
use super::plan::{Plan, Target};
use super::run::Run;
use super::subject::{Subject, native};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use suite_common::harness::{self, Job};
use suite_common::report::{Check, Engine};

/// A hang or a leak takes this long past a scenario's share to be sure of. The first ends the run.
const SLOW_FAILURE: Duration = Duration::from_secs(2);

impl Plan {
    fn scenario(&self) -> &'static Scenario {
        catalog::find(&self.scenario).expect("plans are made from the catalog")
    }

    /// A run of this plan, on what `wrap` makes of its subject.
    pub fn run_on(&self, wrap: fn(Box<dyn Subject>) -> Box<dyn Subject>) -> Run {
        let (plan, &Scenario { needs, heap, .. }) = (self.clone(), self.scenario());
        Run::new(self, needs, move || wrap(plan.start(heap)))
    }

    /// Takes over the process.
    fn carry_out(&self) -> Check {
        let run = self.run_on(|subject| subject);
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

/// Runs before `main`, so that any program which holds these scenarios can be started again.
/// The unit tests run none, and this would have them compile all.
#[cfg(not(test))]
#[used]
#[unsafe(link_section = ".init_array")]
static CARRY_OUT_PLAN: extern "C" fn() = {
    extern "C" fn carry_out_plan() {
        use std::io::Write;
        let Ok(text) = std::env::var(super::plan::PLAN_VARIABLE) else { return };
        if text.is_empty() {
            std::process::exit(0);
        }
        let Ok(plan) = serde_json::from_str::<Plan>(&text) else { return };
        let check = harness::run(&[plan.job_of(Plan::carry_out)], 1).remove(0);
        let mut output = std::io::stdout();
        let written = serde_json::to_writer(&mut output, &check).is_ok() && output.flush().is_ok();
        std::process::exit((!written).into());
    }
    carry_out_plan
};
