//! The engines that check machine code, as the main job uses them.

use std::path::Path;
use std::rc::Rc;

use cache_core::seam::Origin;
use suite_common::harness::Job;

use crate::machine::assembly::transcript::Transcript;
use crate::machine::decode::Arch;
use crate::machine::image::Image;
use crate::machine::source::Source;
use crate::models::explore::Budget;
use crate::{binary, interpret, litmus, step};

/// The checks of this program's machine code, and of the other architecture's readers' text.
/// At the quick budget, `step` passes over profiles whose assembly another has too, and tries less
/// at each stop.
pub fn jobs(budget: Budget, seed: u64) -> Vec<Job> {
    let is_thorough = budget != Budget::Quick;
    let mut jobs = step::jobs(is_thorough);
    jobs.extend([binary::agreement(Source::ThisProgram), binary::guests()]);
    for (arch, source) in [
        (Arch::HOST, Source::ThisProgram),
        (Arch::OTHER, Source::Text(Transcript::of(Arch::OTHER))),
    ] {
        let transcript = Transcript::of(arch);
        let interpreted = interpret::Settings { transcript, seed, effort: budget.pick(1, 20, 200) };
        jobs.extend([interpreted.lookups(), interpreted.sends(), interpreted.guests()]);
        jobs.extend([
            binary::job(source.clone()),
            binary::header(transcript),
            litmus::guests(transcript),
        ]);
        jobs.extend(litmus::jobs(&source));
        if is_thorough {
            jobs.push(litmus::cross_check_ours(&source));
            jobs.push(litmus::cross_check_generated(arch, seed, budget.pick(0, 1_000, 5_000)));
        }
    }
    let budget = if is_thorough { format!(" --budget {}", budget.name()) } else { String::new() };
    let seed = if seed == 1 { String::new() } else { format!(" --seed {seed}") };
    let repeatable =
        |job: Job| Job { repeat: Some(format!("cache-verify {}{budget}{seed}", job.name)), ..job };
    jobs.into_iter().map(repeatable).collect()
}

/// The checks that need only a program's file, of either architecture: `binary`, and `litmus` if
/// the file is a `cache-verify`, since no other says where its writers are. Beyond the quick
/// budget the cross-checks run too, on such a file or one that includes the C header, which must
/// then be built from this source.
pub fn inspect(path: &Path, budget: Budget) -> Result<Vec<Job>, String> {
    let image = Rc::new(Image::open(path)?);
    let has_writers = litmus::lists_writers(&image);
    let has_header = image.records.iter().any(|record| record.origin == Origin::Guest);
    let source = Source::Opened(image);
    let mut jobs = vec![binary::job(source.clone())];
    if has_writers {
        jobs.extend(litmus::jobs(&source));
    }
    if budget != Budget::Quick {
        jobs.extend(has_writers.then(|| litmus::cross_check_ours(&source)));
        jobs.extend((has_writers || has_header).then(|| binary::agreement(source)));
    }
    let command = format!("cache-verify --inspect {} --budget {}", path.display(), budget.name());
    Ok(jobs.into_iter().map(|job| job.with_repeat(&command)).collect())
}
