//! `step` without the hardware: interprets either architecture's readers, from their text.

mod cases;
mod lookup;
mod operands;
mod processor;
mod thread;
mod trial;

use std::collections::BTreeMap;
use std::time::Duration;

use cache_core::profile;
use cache_core::seam::Outcome;
use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Failure, Property, Search, Step};

use crate::machine::assembly::transcript::{Readers, Transcript};
use cases::{Case, Fill};
use lookup::Lookup;
use thread::{Run, Thread};

/// The sizes of the real caches, in keys. The last makes the default table a grouped one.
const REAL_KEYS: [usize; 5] = [1, 3, 7, 120, 1500];
/// A failure shows this many of the last instructions.
const SHOWN_STEPS: usize = 24;

/// What went wrong, as part of a sentence.
struct Violation(Property, String);

impl Violation {
    fn stray(what: impl Into<String>) -> Self {
        Self(Property::InBounds, what.into())
    }
}

/// `effort` multiplies the number of lookups and restarts.
pub fn job(transcript: Transcript, seed: u64, effort: u64) -> Job {
    use Property::{Finds, InBounds, NoUseAfterFree, RightValue, Terminates};
    let name = format!("interpreted/{}", transcript.arch.name());
    let properties = [InBounds, RightValue, NoUseAfterFree, Terminates, Finds];
    let run = move || check(transcript, seed, effort).unwrap_or_else(Check::inconclusive);
    Job::new(name, Engine::Step, &properties, Duration::from_secs(600), run).crash_is_inconclusive()
}

fn check(transcript: Transcript, seed: u64, effort: u64) -> Result<Check, String> {
    let thread = Thread::new(transcript, seed)?;
    let mut survey = Survey { transcript, thread, effort, runs: 0, counters: BTreeMap::new() };
    if let Err(failure) = survey.all() {
        return Ok(Check::failed(survey.runs, *failure));
    }
    if let Some(text) = survey.thread.uncovered() {
        return Err(format!("no lookup was interrupted at `{text}`"));
    }
    Ok(Check::passed(survey.runs, Search::Sampled)
        .with_note(format!("{} assembly", transcript.arch.name()))
        .with_counters(survey.counters)
        .with_counters([("instructions_covered", survey.thread.instructions() as u64)])
        .requiring(&["real_hits", "real_misses", "corrupt_hits", "corrupt_misses", "restarts"]))
}

struct Survey {
    transcript: Transcript,
    thread: Thread,
    effort: u64,
    runs: u64,
    counters: BTreeMap<&'static str, u64>,
}

impl Survey {
    fn all(&mut self) -> Result<(), Box<Failure>> {
        let none = Run::default();
        self.thread.check_operands().map_err(|why| self.failure("assembly", why, &none))?;
        for readers in self.transcript.readers() {
            self.profile(&readers)?;
            let checked = trial::check(&mut self.thread, &readers);
            checked.map_err(|why| self.failure("trial of rseq", why, &none))?;
        }
        Ok(())
    }

    fn profile(&mut self, readers: &Readers) -> Result<(), Box<Failure>> {
        let mut random = self.thread.random.fork();
        for count in REAL_KEYS {
            let keys =
                std::iter::repeat_with(|| random.usize(1..1 << 40) << 4).take(count).collect();
            let Some(snapshot) = profile::visit(readers.profile, Fill(keys)).flatten() else {
                continue;
            };
            for _ in 0..20 * self.effort {
                snapshot
                    .cases(readers, &mut random)
                    .try_for_each(|case| self.case(readers, case))?;
            }
        }
        let tables = if readers.shape.is_tuned() { 1200 } else { 300 } * self.effort;
        (0..tables).try_for_each(|_| self.case(readers, cases::corrupt(readers.shape, &mut random)))
    }

    /// Runs it undisturbed, and then interrupted at each instruction that has had too little of that.
    fn case(&mut self, readers: &Readers, mut case: Case) -> Result<(), Box<Failure>> {
        let checked = lookup::check_mask(&mut self.thread, readers, &mut case);
        checked.map_err(|why| self.failure("load of the mask", why, &Run::default()))?;
        for is_marked in [false, true] {
            let mut lookup = Lookup { readers, case: &mut case, is_marked, interrupt_from: None };
            for (step, address) in self.lookup(&mut lookup)?.steps.into_iter().enumerate() {
                if self.thread.interruptions_at(address) < 16 * self.effort {
                    lookup.interrupt_from = Some(step);
                    self.lookup(&mut lookup)?;
                }
            }
        }
        Ok(())
    }

    fn lookup(&mut self, lookup: &mut Lookup) -> Result<Run, Box<Failure>> {
        let (outcome, run) = lookup.check(&mut self.thread);
        self.runs += u64::from(!run.steps.is_empty());
        let counter = match (outcome, lookup.case.is_corrupt) {
            (Err(violation), _) => return Err(self.failure(&describe(lookup), violation, &run)),
            _ if run.steps.is_empty() => return Ok(run),
            (Ok(Outcome::Restarted), _) => "restarts",
            (Ok(Outcome::Miss), false) => "real_misses",
            (Ok(Outcome::Miss), true) => "corrupt_misses",
            (Ok(_), false) => "real_hits",
            (Ok(_), true) => "corrupt_hits",
        };
        *self.counters.entry(counter).or_default() += 1;
        Ok(run)
    }

    fn failure(
        &self,
        subject: &str,
        Violation(property, what): Violation,
        run: &Run,
    ) -> Box<Failure> {
        let step = |(index, &address): (usize, &u64)| Step {
            site: format!("step {index}"),
            text: self.thread.text(address).into(),
            ..Step::default()
        };
        let shown = run.steps.iter().enumerate().skip(run.steps.len().saturating_sub(SHOWN_STEPS));
        let summary = format!("In the {} {subject}, {what}.", self.transcript.arch.name());
        let threads = vec!["reader".into()];
        Box::new(Failure {
            threads,
            steps: shown.map(step).collect(),
            ..Failure::new(property, summary)
        })
    }
}

fn describe(Lookup { readers, case, is_marked, interrupt_from }: &Lookup) -> String {
    format!(
        "{} reader for {}, on {:x?} in a {} table of {} slots{}",
        if *is_marked { "marked" } else { "restartable" },
        readers.profile,
        case.probe,
        if case.is_corrupt { "corrupt" } else { "real" },
        case.extent.capacity(),
        interrupt_from.map(|step| format!(", interrupted from step {step} on")).unwrap_or_default(),
    )
}
