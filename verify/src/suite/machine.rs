//! The engines that check machine code, as the main job uses them.

use std::path::Path;
use std::rc::Rc;

use suite_common::harness::Job;

use crate::machine::image::{Image, Source};
use crate::{binary, litmus, step};

/// The three engines' checks of this program. Unless `thorough`, `step` passes over profiles
/// whose assembly another has too, and tries less at each stop.
pub fn jobs(thorough: bool) -> Vec<Job> {
    let mut jobs = step::jobs(thorough);
    jobs.push(binary::job(Source::ThisProgram));
    jobs.extend(litmus::jobs(&Source::ThisProgram));
    let budget = if thorough { " --budget full" } else { "" };
    let repeatable =
        |job: Job| Job { repeat: Some(format!("cache-verify {}{budget}", job.name)), ..job };
    jobs.into_iter().map(repeatable).collect()
}

/// The checks that need only a program's file, of either architecture: `binary`, and `litmus` if
/// the file is a `cache-verify`, since no other says where its writers are.
pub fn inspect(path: &Path) -> Result<Vec<Job>, String> {
    let image = Rc::new(Image::open(path)?);
    let has_writers = litmus::lists_writers(&image);
    let source = Source::Opened(image);
    let mut jobs = vec![binary::job(source.clone())];
    if has_writers {
        jobs.extend(litmus::jobs(&source));
    }
    let command = format!("cache-verify --inspect {}", path.display());
    Ok(jobs.into_iter().map(|job| job.with_repeat(&command)).collect())
}
