//! The `binary` engine: disassembles every recorded reader in a built program.

mod agreement;
mod frame;
mod pointer;
mod range;
mod sweep;
pub mod unwind;

use std::time::Duration;

use cache_core::seam::{Origin, Record, Stage};
use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Failure, Property, Search, Verdict};

use crate::machine::assembly::listing::Listing;
use crate::machine::assembly::transcript::Transcript;
use crate::machine::code::{Addresses, Code};
use crate::machine::decode::Arch;
use crate::machine::guests::Guests;
use crate::machine::image::Image;
use crate::machine::source::Source;
use crate::machine::tamper::Tamper;

const NAME: &str = "binary-readers";

/// What is wrong with a reader, as the end of a sentence about it.
struct Flaw(Property, String);

/// Most flaws let a reader go on where neither the kernel nor the handler would restart it.
impl From<String> for Flaw {
    fn from(what: String) -> Self {
        Self(Property::NoUseAfterFree, what)
    }
}

pub fn job(source: Source) -> Job {
    Job { name: source.name(NAME), ..job_on(move || Ok(check(&*source.image()?))) }
}

/// Checks that the readers' text, as it is read here, says what their machine code says.
pub fn agreement(source: Source) -> Job {
    let run = move || agreement::check(&*source.image()?);
    Job { name: "binary-agrees-with-text".into(), ..job_on(run) }
}

/// The check of `mcache_inline.h` as it compiles here, and of what the JIT example emits for
/// either architecture.
pub fn guests() -> Job {
    let run = || {
        let guests = match Guests::build() {
            Ok(guests) => guests,
            Err(check) => return Ok(*check),
        };
        let emitted = [guests.emit(Arch::X86_64)?.1, guests.emit(Arch::Aarch64)?.1];
        let checks = [&guests.image, &emitted[0], &emitted[1]].map(check);
        let readers = checks.iter().map(|check| check.executions).sum();
        let failed = checks.into_iter().find(|check| check.verdict != Verdict::Pass);
        Ok(failed.unwrap_or(Check::passed(readers, Search::Complete)))
    };
    Job { name: "binary-guests".into(), ..job_on(run) }
}

/// The check of that header's text for the other architecture, or of its agreement with this one's code.
pub fn header(transcript: Transcript) -> Job {
    let run = move || {
        let guests = match Guests::build() {
            Ok(guests) => guests,
            Err(check) => return Ok(*check),
        };
        if transcript.arch == Arch::HOST {
            return agreement::check(&guests.image);
        }
        let mut listing = Listing::new(transcript.arch);
        transcript.add_header(&mut listing)?;
        Ok(check(&listing.image))
    };
    Job { name: format!("binary-header/{}", transcript.arch.name()), ..job_on(run) }
}

/// The check of a copy of this program with a bug planted in it.
pub fn tampered(tamper: Tamper) -> Job {
    job_on(move || {
        let mut image = Image::of_this_program()?;
        tamper.apply(&mut image)?;
        Ok(check(&image))
    })
}

fn job_on(run: impl Fn() -> Result<Check, String> + 'static) -> Job {
    let properties = [Property::NoUseAfterFree, Property::Harmless];
    let run = move || run().unwrap_or_else(Check::inconclusive);
    Job::new(NAME, Engine::Binary, &properties, Duration::from_secs(300), run)
        .crash_is_inconclusive()
}

fn check(image: &Image) -> Check {
    let (mut instructions, mut unwinding) = (0, 0);
    let tables = unwind::Tables::of(image);
    for (done, record) in image.records.iter().enumerate() {
        let checked = check_record(image, record).and_then(|count| {
            unwinding += usize::from(check_way_back(image, &tables, record)?);
            Ok(count)
        });
        match checked {
            Ok(count) => instructions += count,
            Err(flaw) => return Check::failed(done as u64 + 1, failure(record, flaw)),
        }
    }
    let sweep = sweep::sweep(image);
    let total = image.records.len() as u64;
    if let Some((record, flaw)) = sweep.intrusion {
        return Check::failed(total, failure(record, flaw));
    }
    if let Some(what) = sweep.unrecorded {
        return Check::inconclusive(format!(
            "no record covers {what}, so it is an unchecked reader or another library's sequence"
        ));
    }
    let count = |wanted: fn(&Record) -> bool| image.records.iter().filter(|r| wanted(r)).count();
    let counters = [
        ("restartable_readers", count(|record| record.probes() && !record.is_marked)),
        ("marked_readers", count(|record| record.probes() && record.is_marked)),
        ("mask_loads", count(|record| record.stage == Stage::Mask)),
        ("abort_paths_that_unwind", unwinding),
        ("instructions", instructions),
        ("instructions_swept", sweep.instructions),
    ];
    Check::passed(total, Search::Complete)
        .with_note(format!("{} code", image.arch().name()))
        .with_counters(counters.map(|(name, count)| (name, count as u64)))
        .requiring(&["restartable_readers"])
        // A program that only includes the C header has no others.
        .requiring(match count(|record| record.origin == Origin::Guest) {
            guests if guests == image.records.len() => &[],
            _ => &["marked_readers"],
        })
}

/// Gives the number of instructions in a sound record.
fn check_record(image: &Image, record: &Record) -> Result<usize, Flaw> {
    let (whole, protected) = (record.whole(), record.protected());
    let body = image.instructions(protected.clone())?;
    if record.stage == Stage::Mask {
        range::check_mask_load(&body)?;
        return Ok(body.len());
    }
    let arming = image.instructions(whole.start..protected.start)?;
    let disarming = image.instructions(protected.end..whole.end)?;
    range::check(record, &body)?;
    if record.probes() {
        pointer::check(image, record, &body)?;
    }
    frame::check(image, record, &arming, &disarming)?;
    Ok(arming.len() + body.len() + disarming.len())
}

/// Checks how a sound reader's abort path leads back to its function, for the CPU and for an
/// unwinder. Tells whether it unwinds, which it need not if that function does not.
fn check_way_back(image: &Image, tables: &unwind::Tables, record: &Record) -> Result<bool, Flaw> {
    let Some(abort) = record.abort.map(|abort| abort as u64) else { return Ok(false) };
    let (whole, protected) = (record.whole(), record.protected());
    if image.arch() == Arch::Aarch64 && !tables.joins(protected.start, abort) {
        frame::check_veneer(image, record)?;
    }
    let arming = image.instructions(whole.start..protected.start)?;
    let (body, path) = (image.instructions(protected)?, frame::abort_path(image, record, abort)?);
    tables.check(record, [&arming, &body, &path]).map_err(|what| Flaw(Property::Harmless, what))
}

fn failure(record: &Record, Flaw(property, what): Flaw) -> Failure {
    let stage = format!("{:?}", record.stage).to_lowercase();
    Failure::new(property, format!("In the {stage} stage at {:#x}, {what}.", record.entry))
}

#[cfg(test)]
mod tests;
