//! The `litmus` engine: asks the hardware's memory models whether the program's accesses can
//! misorder.

mod catalogue;
mod extract;
mod guests;
mod model;
mod pieces;
mod program;
mod verdict;
mod writers;

use std::time::Duration;

use cache_core::seam::{MaskPlace, Shape};
use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Property, Search, Verdict};

use crate::machine::assembly::transcript::Transcript;
use crate::machine::decode::Arch;
use crate::machine::guests::Guests;
use crate::machine::source::Source;
use catalogue::Test;
use model::cross_check;
use pieces::{Pieces, distinct};
use program::{Place, Program, WRITER, Weakening};
pub use writers::lists_writers;

/// An ordering that Apple's cache once had, or that was once thought enough.
#[derive(Clone, Copy)]
pub enum Historic {
    LdpReader,
    CompilerBarrierOnly,
    RelaxedPackedStore,
}

pub fn jobs(source: &Source) -> Vec<Job> {
    let job_for = |test: &'static Test| {
        let (name, source) = (source.name(test.name), source.clone());
        job(name, test.property, move || {
            let (arch, pieces) = Pieces::all(&source, |_| true)?;
            check(arch, &pieces, test)
        })
    };
    catalogue::TESTS.iter().map(job_for).collect()
}

/// Each test that is about a restartable reader with no tags, on the C header and the JIT example.
pub fn guests(transcript: Transcript) -> Job {
    job(format!("litmus-guests/{}", transcript.arch.name()), Property::RightValue, move || {
        let pieces = match Guests::build() {
            Ok(built) => guests::pieces(&built, transcript)?,
            Err(check) => return Ok(*check),
        };
        let applies = |test: &&Test| pieces.iter().any(|each| (test.program)(each).is_some());
        let mut executions = 0;
        for test in catalogue::TESTS.iter().filter(applies) {
            let check = check(transcript.arch, &pieces, test)?;
            if check.verdict != Verdict::Pass {
                return Ok(check);
            }
            executions += check.executions;
        }
        Ok(Check::passed(executions, Search::Complete))
    })
}

/// Checks that herd7 gives the built-in model's answers to each test of this code, and each twin.
pub fn cross_check_ours(source: &Source) -> Job {
    let (name, source) = (source.name("herd7-agrees"), source.clone());
    job(name, Property::RightValue, move || {
        let (arch, pieces) = Pieces::all(&source, |_| true)?;
        let mut tests = Vec::new();
        for test in catalogue::TESTS {
            let programs = programs(&pieces, test)?;
            let twins: Vec<_> = twins(arch, test, &programs).map(|(_, twin)| twin).collect();
            for program in programs.iter().chain(&twins) {
                tests.push(verdict::litmus(arch, program)?);
            }
        }
        cross_check::check(&distinct(tests), Search::Complete)
    })
}

/// The same for `count` generated tests.
pub fn cross_check_generated(arch: Arch, seed: u64, count: usize) -> Job {
    job(format!("herd7-agrees-at-random/{}", arch.name()), Property::RightValue, move || {
        cross_check::check(&cross_check::generated(arch, seed, count), Search::Sampled)
    })
}

/// The arm64 accesses with a historic bug put in.
pub fn historic(bug: Historic) -> Job {
    let (test, weakening) = match bug {
        Historic::LdpReader => (&catalogue::MASK, Weakening::Pair(Place::Mask, Place::Buckets)),
        Historic::CompilerBarrierOnly => (&catalogue::MASK, Weakening::Plain(WRITER, Place::Mask)),
        Historic::RelaxedPackedStore => {
            (&catalogue::CONTENTS, Weakening::Plain(WRITER, Place::Buckets))
        }
    };
    let is_packed = matches!(bug, Historic::RelaxedPackedStore);
    job(test.name.into(), test.property, move || {
        let source = Source::Text(Transcript::of(Arch::Aarch64));
        let is_wanted = |shape: Shape| (shape.mask != MaskPlace::Own) == is_packed;
        let (arch, pieces) = Pieces::all(&source, is_wanted)?;
        let sound = programs(&pieces, test)?;
        if verdict::first_allowed(arch, test, &sound)?.is_some() {
            return Err("the test fails without the planted bug".into());
        }
        let planted: Vec<_> = sound.iter().map(|program| program.weakened(weakening)).collect();
        let failed = verdict::first_allowed(arch, test, &planted)?;
        Ok(failed.unwrap_or(Check::passed(planted.len() as u64, Search::Complete)))
    })
}

fn job(name: String, property: Property, run: impl Fn() -> Result<Check, String> + 'static) -> Job {
    let run = move || run().unwrap_or_else(Check::inconclusive);
    Job::new(name, Engine::Litmus, &[property], Duration::from_secs(900), run)
        .crash_is_inconclusive()
}

fn check(arch: Arch, pieces: &[Pieces], test: &Test) -> Result<Check, String> {
    let programs = programs(pieces, test)?;
    if let Some(failed) = verdict::first_allowed(arch, test, &programs)? {
        return Ok(failed);
    }
    let mut allowed = 0;
    for (weakening, twin) in twins(arch, test, &programs) {
        if !verdict::is_allowed(arch, &twin)? {
            return Err(format!("the twin {weakening:?} passes too, so the test may be empty"));
        }
        allowed += 1;
    }
    let forbidden = programs.len() as u64;
    Ok(Check::passed(forbidden + allowed, Search::Complete)
        .with_note(format!("{} model", arch.name()))
        .with_counters([("forbidden", forbidden), ("twins_allowed", allowed)]))
}

/// The different forms that a test takes.
fn programs(pieces: &[Pieces], test: &Test) -> Result<Vec<Program>, String> {
    let programs: Vec<_> = pieces.iter().filter_map(test.program).map(Program::pruned).collect();
    if programs.is_empty() {
        return Err("the program has none of the code that this test is about".into());
    }
    Ok(distinct(programs))
}

fn twins(
    arch: Arch,
    test: &Test,
    programs: &[Program],
) -> impl Iterator<Item = (Weakening, Program)> {
    let weakenings = match arch {
        Arch::Aarch64 => test.arm64_twins,
        Arch::X86_64 => std::slice::from_ref(&test.x86_64_twin),
    };
    weakenings.iter().flat_map(move |&weakening| {
        programs.iter().map(move |program| (weakening, program.weakened(weakening)))
    })
}
