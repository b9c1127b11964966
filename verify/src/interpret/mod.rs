//! `step` without the hardware: interprets either architecture's readers, from their text.

mod cache;
mod cases;
mod guests;
mod lookup;
mod operands;
mod processor;
mod send;
mod survey;
mod thread;
mod trial;
mod whole;

use std::time::Duration;

use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Property, Verdict};

use crate::machine::assembly::header;
use crate::machine::assembly::listing::Listing;
use crate::machine::assembly::transcript::Transcript;
use crate::machine::guests::Guests;
use lookup::Routines;
use send::Send;
use survey::Survey;
use thread::Thread;
use whole::Reader;

/// What went wrong, as part of a sentence.
struct Violation(Property, String);

impl Violation {
    fn stray(what: impl Into<String>) -> Self {
        Self(Property::InBounds, what.into())
    }
}

/// How much of what to interpret.
#[derive(Clone, Copy)]
pub struct Settings {
    pub transcript: Transcript,
    pub seed: u64,
    /// It multiplies the number of lookups and of interruptions.
    pub effort: u64,
}

impl Settings {
    /// The readers that Rust calls.
    pub fn lookups(self) -> Job {
        self.job("interpreted", Self::check_lookups)
    }

    pub fn sends(self) -> Job {
        self.job("interpreted-send", Self::check_sends)
    }

    /// The C header's readers, and the JIT example's.
    pub fn guests(self) -> Job {
        self.job("interpreted-guests", Self::check_guests)
    }

    fn job(self, name: &str, check: fn(Self) -> Result<Check, String>) -> Job {
        use Property::{Finds, InBounds, NoUseAfterFree, RightValue, Terminates};
        let name = format!("{name}/{}", self.transcript.arch.name());
        let properties = [InBounds, RightValue, NoUseAfterFree, Terminates, Finds];
        let run = move || check(self).unwrap_or_else(Check::inconclusive);
        Job::new(name, Engine::Step, &properties, Duration::from_secs(600), run)
            .crash_is_inconclusive()
    }

    fn survey(self, listing: Listing) -> Survey {
        Survey::new(Thread::new(listing, self.seed), self.effort)
    }

    fn check_lookups(self) -> Result<Check, String> {
        let (mut listing, mut routines) =
            (Listing::new(self.transcript.arch), Routines(Vec::new()));
        for block in self.transcript.blocks() {
            routines.0.push((block, self.transcript.add(&mut listing, block)?));
        }
        let mut survey = self.survey(listing);
        let ended = lookup::survey(&mut survey, self.transcript, &routines);
        Ok(survey.conclude(ended))
    }

    fn check_sends(self) -> Result<Check, String> {
        let (mut listing, mut sends) = (Listing::new(self.transcript.arch), Vec::new());
        for text in self.transcript.sends() {
            sends.push(Send { text, routine: self.transcript.add(&mut listing, text.block)? });
        }
        let readers: Vec<_> = (sends.iter())
            .map(|send| Reader {
                name: "send",
                scans: true,
                run: Box::new(|thread, cache| send.run(thread, cache)),
            })
            .collect();
        let mut survey = self.survey(listing);
        let to_nil = sends
            .iter()
            .try_for_each(|send| survey.once("send to nil", &mut |thread| send.check_nil(thread)));
        let ended = to_nil.and_then(|()| whole::survey(&mut survey, &readers));
        Ok(survey.conclude(ended))
    }

    fn check_guests(self) -> Result<Check, String> {
        let guests = match Guests::build() {
            Ok(guests) => guests,
            Err(check) => return Ok(*check),
        };
        let inlined = self.check_header()?;
        if inlined.verdict != Verdict::Pass {
            return Ok(inlined);
        }
        let (function, image) = guests.emit(self.transcript.arch)?;
        let function = function as u64;
        let mut survey = self.survey(Listing::disassembled(image, function)?);
        let run = Box::new(|thread: &mut _, cache: &mut cache::Cache| {
            guests::emitted(function, thread, cache)
        });
        let ended =
            whole::survey(&mut survey, &[Reader { name: "JIT example", scans: false, run }]);
        let mut emitted = survey.conclude(ended);
        emitted.executions += inlined.executions;
        for (name, count) in inlined.counters {
            *emitted.counters.entry(name).or_default() += count;
        }
        Ok(emitted)
    }

    fn check_header(self) -> Result<Check, String> {
        let (mut listing, mut forms) = (Listing::new(self.transcript.arch), Vec::new());
        for inline in header::read(self.transcript.arch)? {
            forms.push((self.transcript.add(&mut listing, inline.block)?, inline));
        }
        const NAME: &str = "reader of mcache_inline.h";
        let readers: Vec<_> = (forms.iter())
            .map(|(routine, inline)| Reader {
                name: NAME,
                scans: false,
                run: Box::new(|thread, cache| guests::inline(inline, routine, thread, cache)),
            })
            .collect();
        let mut survey = self.survey(listing);
        let promised = forms.iter().try_for_each(|(routine, inline)| {
            survey.once(NAME, &mut |thread| operands::check(&thread.listing, inline.block, routine))
        });
        let ended = promised.and_then(|()| whole::survey(&mut survey, &readers));
        Ok(survey.conclude(ended))
    }
}
