//! The `litmus` engine: asks herd7's models whether the built program's accesses can misorder.

mod catalogue;
mod extract;
mod herd;
mod program;
mod syntax;
mod writers;

use std::time::Duration;

use cache_core::seam::{MaskPlace, Shape, Site};
use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Failure, Search, Step};

use crate::machine::code::Code;
use crate::machine::decode::Arch;
use crate::machine::image::{Image, Source};
use catalogue::{Pieces, Test};
use herd::Herd;
use program::{Op, Place, Program, READER, WRITER, Weakening};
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
        let source = source.clone();
        job(test, move |herd| check(herd, &*source.image()?, test))
    };
    catalogue::TESTS.iter().map(job_for).collect()
}

/// This program's accesses with a historic bug put in, under the arm64 model.
pub fn historic(bug: Historic) -> Job {
    let (test, weakening) = match bug {
        Historic::LdpReader => (&catalogue::MASK, Weakening::Pair(Place::Mask, Place::Buckets)),
        Historic::CompilerBarrierOnly => (&catalogue::MASK, Weakening::Plain(WRITER, Place::Mask)),
        Historic::RelaxedPackedStore => {
            (&catalogue::CONTENTS, Weakening::Plain(WRITER, Place::Buckets))
        }
    };
    let is_packed = matches!(bug, Historic::RelaxedPackedStore);
    job(test, move |herd| {
        let image = Image::of_this_program()?;
        let mut sound =
            programs(&image, test, |shape| (shape.mask != MaskPlace::Own) == is_packed)?;
        if image.arch() != Arch::Aarch64 {
            sound.iter_mut().for_each(|program| port_to_arm64(program, is_packed));
        }
        if first_allowed(herd, Arch::Aarch64, test, &sound)?.is_some() {
            return Err("the test fails without the planted bug".into());
        }
        let planted: Vec<_> = sound.iter().map(|program| program.weakened(weakening)).collect();
        let failed = first_allowed(herd, Arch::Aarch64, test, &planted)?;
        Ok(failed.unwrap_or(Check::passed(planted.len() as u64, Search::Complete)))
    })
}

/// x86_64 code does not show its orderings, so this takes them from the sites.
fn port_to_arm64(program: &mut Program, is_packed: bool) {
    for op in program.threads.iter_mut().flatten() {
        let Some(access) = op.access() else { continue };
        let site = match (access.place, access.is_store) {
            (Place::Mask, false) => Site::READ_MASK,
            (Place::Buckets, false) => Site::READ_BUCKETS,
            (Place::Mask, true) => Site::PUBLISH_MASK,
            (Place::Buckets, true) if is_packed => Site::PUBLISH_PACKED,
            (Place::Buckets, true) => Site::PUBLISH_BUCKETS,
            _ => continue,
        };
        *op = Op::at(site, access.place);
    }
}

fn job(test: &Test, run: impl Fn(&Herd) -> Result<Check, String> + 'static) -> Job {
    let run = move || match Herd::find() {
        Some(herd) => run(&herd).unwrap_or_else(Check::inconclusive),
        None => Check::skipped(herd::HOW_TO_GET),
    };
    Job::new(test.name, Engine::Litmus, &[test.property], Duration::from_secs(300), run)
        .crash_is_inconclusive()
}

fn check(herd: &Herd, image: &Image, test: &Test) -> Result<Check, String> {
    let arch = image.arch();
    let programs = programs(image, test, |_| true)?;
    if let Some(failed) = first_allowed(herd, arch, test, &programs)? {
        return Ok(failed);
    }
    let weakenings = match arch {
        Arch::Aarch64 => test.arm64_twins,
        Arch::X86_64 => std::slice::from_ref(&test.x86_64_twin),
    };
    let (weakenings, twins): (Vec<_>, Vec<_>) = (weakenings.iter())
        .flat_map(|&weakening| {
            programs.iter().map(move |program| (weakening, program.weakened(weakening)))
        })
        .unzip();
    if let Some(index) = judge(herd, arch, test, &twins)?.iter().position(|&allowed| !allowed) {
        return Err(format!(
            "the twin {:?} passes too, so the test may be empty",
            weakenings[index]
        ));
    }
    let counters = [("forbidden", programs.len() as u64), ("twins_allowed", twins.len() as u64)];
    Ok(Check::passed((programs.len() + twins.len()) as u64, Search::Complete)
        .with_note(format!("{} model", arch.name()))
        .with_counters(counters))
}

/// The different forms that a test takes in the profiles with a wanted shape.
fn programs(
    image: &Image,
    test: &Test,
    wanted: impl Fn(Shape) -> bool,
) -> Result<Vec<Program>, String> {
    let mut programs = Vec::new();
    for (profile, shape) in crate::machine::shapes().filter(|&(_, shape)| wanted(shape)) {
        let pieces = Pieces::all(image, profile, shape)?;
        programs.extend(pieces.iter().filter_map(test.program).map(Program::pruned));
    }
    if programs.is_empty() {
        return Err("the program has none of the code that this test is about".into());
    }
    Ok(distinct(programs))
}

fn distinct<T: Clone + Eq + std::hash::Hash>(mut items: Vec<T>) -> Vec<T> {
    let mut seen = std::collections::HashSet::new();
    items.retain(|item| seen.insert(item.clone()));
    items
}

fn judge(herd: &Herd, arch: Arch, test: &Test, programs: &[Program]) -> Result<Vec<bool>, String> {
    let write = |(index, program)| syntax::write(arch, &format!("{}-{index}", test.name), program);
    herd.allows(&programs.iter().enumerate().map(write).collect::<Vec<_>>())
}

/// A failed check for the first of `programs` whose bad outcome the model allows.
fn first_allowed(
    herd: &Herd,
    arch: Arch,
    test: &Test,
    programs: &[Program],
) -> Result<Option<Check>, String> {
    let index = judge(herd, arch, test, programs)?.iter().position(|&allowed| allowed);
    Ok(index.map(|index| Check::failed(index as u64 + 1, failure(arch, test, &programs[index]))))
}

fn failure(arch: Arch, test: &Test, program: &Program) -> Failure {
    let step = |thread: usize, op: &Op| match op {
        Op::Fence(text) => {
            Step { thread, site: "fence".into(), text: text.clone(), ..Step::default() }
        }
        Op::Access(access) => {
            let places = || [access.place].into_iter().chain(access.with);
            let mut text = syntax::mnemonic(arch, access).to_lowercase();
            let mut stale = false;
            for &(place, is_new) in &program.bad {
                if !access.is_store && places().any(|loaded| loaded == place) {
                    text += &format!(
                        ", {} {}",
                        if is_new { "new" } else { "old" },
                        syntax::name(place)
                    );
                    stale |= !is_new;
                }
            }
            let site = places().map(syntax::name).collect::<Vec<_>>().join(", ");
            Step { thread, site, text, stale, ..Step::default() }
        }
    };
    let ops =
        [WRITER, READER].map(|thread| program.threads[thread].iter().map(move |op| (thread, op)));
    Failure {
        threads: vec!["writer".into(), "reader".into()],
        steps: ops.into_iter().flatten().map(|(thread, op)| step(thread, op)).collect(),
        ..Failure::new(test.property, format!("The {} model allows {}.", arch.name(), test.danger))
    }
}
