//! Runs jobs side by side, within a time limit if there is one.

use super::child::{Child, wait_for_news};
use super::progress::Progress;
use super::{Job, Lost, interrupt, interrupted};
use crate::report::{self, Check, Verdict};
use std::time::{Duration, Instant};

/// A job may take this share of the time that is left, so that a few stalls cannot use it all up.
const SHARE_OF_REST: f64 = 0.4;
/// But it may always take this share of the limit. One that takes it and does not pass has stalled.
const LEAST_SHARE: f64 = 0.04;
/// The verdict is known at the first violation. This share of the limit then goes on finding more.
const AFTER_VIOLATION: f64 = 0.25;
/// A job that is stopped sooner than this may only have been slow, and is not said to have hung.
const HANG: Duration = Duration::from_secs(30);

/// Runs `jobs`, `at_once` at a time, and returns their checks in the same order. After Ctrl-C or
/// SIGTERM, in this call or an earlier one, the unfinished ones are inconclusive.
pub fn run(jobs: &[Job], at_once: usize) -> Vec<Check> {
    Runner { limit: None, announces: false }.run(jobs, at_once)
}

/// A run whose violations are news: it prints the first at once.
pub struct Runner {
    limit: Option<Limit>,
    announces: bool,
}

#[derive(Clone, Copy)]
struct Limit {
    whole: Duration,
    end: Instant,
    why: &'static str,
}

impl Runner {
    /// The jobs that `time_limit` cuts short or leaves out are inconclusive.
    pub fn new(time_limit: Option<Duration>) -> Self {
        let limit = time_limit.and_then(|whole| {
            let end = Instant::now().checked_add(whole)?;
            Some(Limit { whole, end, why: "the time limit was reached: see --time-limit" })
        });
        Self { limit, announces: true }
    }

    /// As [`run`].
    pub fn run(&mut self, jobs: &[Job], at_once: usize) -> Vec<Check> {
        self.run_leaving(0.0, jobs, at_once)
    }

    /// Leaves the share `kept` of the remaining time for later jobs.
    pub fn run_leaving(&mut self, kept: f64, jobs: &[Job], at_once: usize) -> Vec<Check> {
        interrupt::catch();
        let kept = self.limit.map_or(Duration::ZERO, |limit| limit.left().mul_f64(kept));
        let mut progress = Progress::new(jobs.len());
        // Each job that has yet to start, after how often its like has stalled.
        let mut waiting: Vec<(usize, usize)> = (0..jobs.len()).map(|index| (0, index)).collect();
        let mut running: Vec<(usize, Child, Duration)> = Vec::new();
        let mut done: Vec<Option<Check>> = vec![None; jobs.len()];
        while !waiting.is_empty() || !running.is_empty() {
            let stop = self.reason_to_stop(kept);
            while running.len() < at_once.max(1)
                && let Some(next) = (0..waiting.len()).min_by_key(|&place| waiting[place])
            {
                let (_, index) = waiting.swap_remove(next);
                match start(&jobs[index], stop) {
                    Ok(child) => running.push((index, child, self.allowance())),
                    Err(lost) => {
                        done[index] = Some(jobs[index].conclude(Err(lost), Duration::ZERO))
                    }
                }
            }
            let names = running.iter().map(|(index, ..)| &*jobs[*index].name);
            progress.show(jobs.len() - waiting.len() - running.len(), names);

            wait_for_news(running.iter().map(|(_, child, _)| child));
            let is_last = waiting.is_empty() && running.len() == 1 && kept.is_zero();
            running.retain_mut(|(index, child, allowance)| {
                let (job, took) = (&jobs[*index], child.started.elapsed());
                let cut = || cut_short(took, *allowance, stop).map(Err);
                let Some(outcome) = child.outcome().or_else(cut) else { return true };
                let check = job.conclude(outcome, took);
                if self.has_stalled(&check, took) {
                    let is_like =
                        |other: &Job| (other.engine, &other.backend) == (job.engine, &job.backend);
                    waiting
                        .iter_mut()
                        .for_each(|(stalls, other)| *stalls += usize::from(is_like(&jobs[*other])));
                }
                if check.verdict == Verdict::Fail && std::mem::take(&mut self.announces) {
                    self.limit = self.limit.map(Limit::after_violation);
                    if !is_last {
                        progress.clear();
                        report::print(&check.to_notice());
                    }
                }
                done[*index] = Some(check);
                false
            });
        }
        progress.clear();
        done.into_iter().flatten().collect()
    }

    fn reason_to_stop(&self, kept: Duration) -> Option<&'static str> {
        // After a violation the later jobs have no claim on what little is left.
        let kept = if self.announces { kept } else { Duration::ZERO };
        self.limit.filter(|limit| limit.left() <= kept).map(|limit| limit.why)
    }

    fn allowance(&self) -> Duration {
        self.limit
            .map_or(Duration::MAX, |limit| limit.left().mul_f64(SHARE_OF_REST).max(limit.least()))
    }

    fn has_stalled(&self, check: &Check, took: Duration) -> bool {
        check.verdict > Verdict::Pass && self.limit.is_some_and(|limit| took >= limit.least())
    }
}

impl Limit {
    fn left(self) -> Duration {
        self.end.saturating_duration_since(Instant::now())
    }

    fn least(self) -> Duration {
        self.whole.mul_f64(LEAST_SHARE)
    }

    fn after_violation(self) -> Self {
        let end = self.end.min(Instant::now() + self.whole.mul_f64(AFTER_VIOLATION));
        Self { end, why: "the run was cut short, since it had found a violation", ..self }
    }
}

fn start(job: &Job, stop: Option<&'static str>) -> Result<Child, Lost> {
    match stop {
        _ if interrupted() => Err(Lost::Interrupted),
        Some(why) => Err(Lost::Harness(why.to_owned())),
        None => Child::spawn(job.timeout, &job.run),
    }
}

fn cut_short(took: Duration, allowance: Duration, stop: Option<&'static str>) -> Option<Lost> {
    match stop {
        Some(why) => Some(Lost::Harness(why.to_owned())),
        None if took < allowance => None,
        None if took >= HANG => Some(Lost::Hung(allowance)),
        None => {
            Some(Lost::Harness("it outran its share of the time limit: see --time-limit".into()))
        }
    }
}
