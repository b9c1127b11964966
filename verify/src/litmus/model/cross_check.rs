//! Holds the built-in models to herd7's: both must allow exactly the same outcomes.

use std::collections::HashSet;

use suite_common::report::{Check, Failure, Property, Search};

use super::herd::{HOW_TO_GET, Herd};
use super::{Litmus, Outcomes, generate, outcomes, syntax};
use crate::machine::decode::Arch;

/// Tests to a process. It keeps the command line short.
const BATCH: usize = 500;

/// This many different tests.
pub fn generated(arch: Arch, seed: u64, count: usize) -> Vec<Litmus> {
    let (mut random, mut seen) = (fastrand::Rng::with_seed(seed), HashSet::new());
    let tests = std::iter::repeat_with(|| generate::test(arch, &mut random)).take(count * 100);
    tests.filter(|test| seen.insert(test.clone())).take(count).collect()
}

pub fn check(tests: &[Litmus], search: Search) -> Result<Check, String> {
    let Some(herd) = Herd::find() else { return Ok(Check::skipped(HOW_TO_GET)) };
    let (mut done, mut allowed) = (0, 0);
    for batch in tests.chunks(BATCH) {
        for (test, theirs) in batch.iter().zip(herd.outcomes(batch)?) {
            let ours = outcomes(test)?;
            done += 1;
            allowed += ours.len() as u64;
            if ours != theirs {
                return Ok(disagreement(done, test, &ours, &theirs));
            }
        }
    }
    Ok(Check::passed(done, search).with_counters([("outcomes", allowed)]).requiring(&["outcomes"]))
}

fn disagreement(done: u64, test: &Litmus, ours: &Outcomes, theirs: &Outcomes) -> Check {
    let summary = format!(
        "Only the built-in {} model allows {:?}, and only herd7's allows {:?}.",
        test.arch.name(),
        ours - theirs,
        theirs - ours
    );
    Check::failed(done, Failure::new(Property::RightValue, summary))
        .with_note(syntax::write("disagreement", test))
}
