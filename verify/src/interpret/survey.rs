//! Runs lookups, interrupts them, and keeps the count.

use cache_core::seam::Outcome;
use suite_common::report::{Check, Failure, Search, Step};

use super::Violation;
use super::cache::Cache;
use super::cases::Case;
use super::thread::Thread;

/// A failure shows this many of the last instructions.
const SHOWN_STEPS: usize = 24;
/// At the least effort, so many interruptions are enough for an instruction.
const INTERRUPTIONS: u64 = 16;
/// Each lookup is also interrupted at one of so many first steps, so that any case meets a restart.
const RANDOM_STEPS: usize = 32;
const COUNTERS: [&str; 5] =
    ["real_hits", "real_misses", "corrupt_hits", "corrupt_misses", "restarts"];

/// One lookup, which is interrupted from this step on.
pub type Lookup<'a> =
    dyn FnMut(&mut Thread, &mut Cache, Option<usize>) -> Result<Outcome, Violation> + 'a;

pub struct Survey {
    pub thread: Thread,
    /// It multiplies the number of lookups and of interruptions.
    pub effort: u64,
    counts: [u64; COUNTERS.len()],
}

impl Survey {
    pub fn new(thread: Thread, effort: u64) -> Self {
        Self { thread, effort, counts: [0; _] }
    }

    pub fn once(
        &mut self,
        subject: &str,
        check: &mut dyn FnMut(&mut Thread) -> Result<(), Violation>,
    ) -> Result<(), Box<Failure>> {
        self.thread.steps.clear();
        check(&mut self.thread).map_err(|violation| self.failure(subject, violation))
    }

    /// Runs it undisturbed, and then interrupted at each instruction that has had too little of that.
    pub fn interrupting(
        &mut self,
        subject: &str,
        case: &mut Case,
        lookup: &mut Lookup,
    ) -> Result<(), Box<Failure>> {
        self.attempt(subject, case, lookup, None)?;
        let steps = std::mem::take(&mut self.thread.steps);
        let at_random = self.thread.random.usize(..RANDOM_STEPS);
        for (step, address) in steps.iter().enumerate() {
            let so_far = self.thread.interruptions.get(address);
            if step == at_random || so_far.is_some_and(|&count| count < INTERRUPTIONS * self.effort)
            {
                self.attempt(subject, case, lookup, Some(step))?;
            }
        }
        Ok(())
    }

    fn attempt(
        &mut self,
        subject: &str,
        case: &mut Case,
        lookup: &mut Lookup,
        interrupt_from: Option<usize>,
    ) -> Result<(), Box<Failure>> {
        let mut cache = Cache::new(case, self.thread.random.fork());
        let outcome =
            lookup(&mut self.thread, &mut cache, interrupt_from).map_err(|violation| {
                let subject = format!(
                    "{subject}, with key {:#x} in a {} table of {} slots{}",
                    case.key,
                    if case.is_corrupt { "corrupt" } else { "real" },
                    case.extent.capacity(),
                    interrupt_from
                        .map(|step| format!(", interrupted from step {step} on"))
                        .unwrap_or_default(),
                );
                self.failure(&subject, violation)
            })?;
        let counter = match outcome {
            Outcome::Restarted => 4,
            _ => 2 * usize::from(case.is_corrupt) + usize::from(outcome == Outcome::Miss),
        };
        self.counts[counter] += u64::from(!self.thread.steps.is_empty());
        Ok(())
    }

    fn failure(&self, subject: &str, Violation(property, what): Violation) -> Box<Failure> {
        let step = |(index, &address): (usize, &u64)| Step {
            site: format!("step {index}"),
            text: self.thread.text(address).into(),
            ..Step::default()
        };
        let steps = &self.thread.steps;
        let shown = steps.iter().enumerate().skip(steps.len().saturating_sub(SHOWN_STEPS));
        let summary = format!("In the {} {subject}, {what}.", self.thread.arch().name());
        let (threads, steps) = (vec!["reader".into()], shown.map(step).collect());
        Box::new(Failure { threads, steps, ..Failure::new(property, summary) })
    }

    /// A pass counts only if an interruption came before each instruction.
    pub fn conclude(&self, ended: Result<(), Box<Failure>>) -> Check {
        let (lookups, interruptions) = (self.counts.iter().sum(), &self.thread.interruptions);
        if let Err(failure) = ended {
            return Check::failed(lookups, *failure);
        }
        if let Some((&address, _)) = interruptions.iter().find(|&(_, &count)| count == 0) {
            let text = self.thread.text(address);
            return Check::inconclusive(format!("no lookup was interrupted at `{text}`"));
        }
        Check::passed(lookups, Search::Sampled)
            .with_note(format!("{} assembly", self.thread.arch().name()))
            .with_counters(COUNTERS.into_iter().zip(self.counts))
            .with_counters([("instructions_covered", interruptions.len() as u64)])
            .requiring(&COUNTERS)
    }
}
