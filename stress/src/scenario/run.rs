//! One scenario's run on one subject: its pace, and its verdict.

use super::plan::Plan;
use super::subject::Subject;
use super::tally::{self, EMPTIED, HELD_BACK, LOOKUPS, require};
use fastrand::Rng;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};
use suite_common::report::{Check, Search};

/// A counter, and the count that it must reach. One that the subject does not keep is waived.
pub type Need = (&'static str, u64);

type Start = Box<dyn FnOnce() -> Box<dyn Subject> + Send>;

pub struct Run {
    /// Started by its first use, so that a scenario can prepare the process beforehand.
    pub subject: LazyLock<Box<dyn Subject>, Start>,
    pub plan: Plan,
    needs: &'static [Need],
    started: Instant,
    seeds: Mutex<Rng>,
    /// What was still unreached when the run gave up.
    unmet: Mutex<Vec<String>>,
    figures: Mutex<Vec<(&'static str, u64)>>,
}

impl Run {
    pub fn new(
        plan: &Plan,
        needs: &'static [Need],
        start: impl FnOnce() -> Box<dyn Subject> + Send + 'static,
    ) -> Self {
        Self {
            subject: LazyLock::new(Box::new(start)),
            plan: plan.clone(),
            needs,
            started: Instant::now(),
            seeds: Mutex::new(Rng::with_seed(plan.seed)),
            unmet: Mutex::default(),
            figures: Mutex::default(),
        }
    }

    /// The same plan and needs, on another subject.
    pub fn on(&self, subject: impl Subject + 'static) -> Self {
        Self::new(&self.plan, self.needs, move || Box::new(subject))
    }

    /// Whether the subject is cache-core itself, which promises more than the C interface does.
    pub fn is_native(&self) -> bool {
        self.plan.is_native()
    }

    pub fn rng(&self) -> Rng {
        self.seeds.lock().unwrap().fork()
    }

    pub fn share_is_spent(&self) -> bool {
        self.started.elapsed() >= self.plan.share
    }

    pub fn is_overdue(&self) -> bool {
        self.is_past_share_by(self.plan.patience())
    }

    pub fn is_past_share_by(&self, overtime: Duration) -> bool {
        self.started.elapsed() >= self.plan.share + overtime
    }

    /// True until the share of time is spent and the needs are met, or patience runs out.
    pub fn goes_on(&self) -> bool {
        if !self.share_is_spent() {
            return true;
        }
        let counters = self.counters();
        let shortfall = |&(name, least): &Need| {
            let (_, count) = counters.iter().find(|(known, _)| *known == name)?;
            // A sound library may be slow, and that is no reason to withhold its verdict.
            let least = if self.is_native() { least } else { 1 };
            (*count < least).then(|| format!("{count} of {least} {name}"))
        };
        let unmet: Vec<String> = self.needs.iter().filter_map(shortfall).collect();
        let goes_on = !unmet.is_empty() && !self.is_overdue();
        *self.unmet.lock().unwrap() = unmet;
        goes_on
    }

    /// Sleeps while other threads do the work.
    pub fn wait(&self) {
        while self.goes_on() {
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    /// Adds a figure to the report.
    pub fn record(&self, name: &'static str, figure: u64) {
        self.figures.lock().unwrap().push((name, figure));
    }

    pub fn collect(&self) -> Result<(), String> {
        count(self.subject.collect())
    }

    /// Collects briefly, while no other thread makes garbage: success must mean that none is left.
    pub fn collect_alone(&self) -> Result<(), String> {
        self.confirm(self.subject.collect_briefly())
    }

    fn confirm(&self, collection: Result<(), String>) -> Result<(), String> {
        count(collection)?;
        let left = self.subject.garbage_bytes();
        require!(left == 0, Frees, "collect reported success, yet {left} bytes of garbage remain.");
        Ok(())
    }

    /// With no lookup in flight and no hostile thread left, all garbage must go. Some designs need
    /// several calls, or a pause between them.
    pub fn settle(&self) {
        let (began, mut pause) = (Instant::now(), Duration::ZERO);
        while let Err(why) = self.confirm(self.subject.collect()) {
            require!(
                pause < Duration::from_micros(8) || began.elapsed() < Duration::from_secs(3),
                Frees,
                "With no reader at work, collect still keeps {} bytes after 3 s: {why}.",
                self.subject.garbage_bytes()
            );
            std::thread::sleep(pause);
            pause = (2 * pause).clamp(Duration::from_micros(1), Duration::from_millis(100));
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        [tally::counters(), self.subject.statistics()].concat()
    }

    /// The verdict of a run that met no violation.
    pub fn conclude(&self) -> Check {
        let unmet = self.unmet.lock().unwrap();
        let mut check = if unmet.is_empty() {
            Check::passed(0, Search::Sampled)
        } else {
            Check::inconclusive(format!("reached only {}", unmet.join(", ")))
        };
        check.backend = self.subject.backend().map(|backend| backend.to_string());
        check.executions = LOOKUPS.get();
        check
            .with_counters(tally::reached(tally::counters()))
            .with_counters(self.subject.statistics())
            .with_counters(self.figures.lock().unwrap().clone())
    }
}

fn count(collection: Result<(), String>) -> Result<(), String> {
    (if collection.is_ok() { &EMPTIED } else { &HELD_BACK }).add(1);
    collection
}
