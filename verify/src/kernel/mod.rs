//! The `kernel` engine: cache-core's native layer, on a modelled kernel that may fail, lie, return
//! late or fork at any call, and on weakly ordered memory.

mod act;
mod catalogue;
mod machine;
mod search;

use std::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};
use std::time::Duration;

use cache_core::seam::Site;
use suite_common::harness::Job;
use suite_common::report::Property::{self, *};
use suite_common::report::{Check, Engine, Search, Verdict};

use search::{Effort, search};

const TIMEOUT: Duration = Duration::from_secs(3600);
const PROPERTIES: [Property; 7] =
    [NoUseAfterFree, RightValue, Terminates, Finds, Fresh, Frees, Harmless];

/// `pairs` is about how many executions with two departures each scenario gets.
pub fn jobs(pairs: usize, seed: u64) -> Vec<Job> {
    let job = |scenario: &'static search::Scenario| {
        let name = format!("kernel-{}", scenario.name);
        let repeat = format!("cache-verify {name} --seed {seed}");
        let run = move || search(scenario, Effort { pairs, seed, weakened: None });
        Job::new(name, Engine::Kernel, &PROPERTIES, TIMEOUT, run).with_repeat(repeat)
    };
    catalogue::all().map(job).collect()
}

/// A job for each native ordering above relaxed, which passes if one step weaker fails.
pub fn barriers() -> Vec<Job> {
    let job = |&site: &Site| {
        let weaker = if site.ordering == SeqCst { AcqRel } else { Relaxed };
        let name = format!("{}={weaker:?}", site.name).to_lowercase();
        let run = move || show_need(Effort { pairs: 0, seed: 0, weakened: Some((site, weaker)) });
        Job::new(name, Engine::Kernel, &[], TIMEOUT, run).crash_is_inconclusive()
    };
    Site::NATIVE.iter().filter(|site| site.ordering != Relaxed).map(job).collect()
}

fn show_need(effort: Effort) -> Check {
    let mut executions = 0;
    for scenario in catalogue::all() {
        let check = search(scenario, effort);
        executions += check.executions;
        if let Some(property) = check.failure.as_ref().map(|failure| failure.property) {
            let properties = vec![property];
            return Check { verdict: Verdict::Pass, executions, properties, ..check }
                .with_note(format!("needed: kernel-{} fails without it", scenario.name));
        }
    }
    let survived = Check::passed(executions, Search::Bounded("1 departure".to_owned()));
    Check { verdict: Verdict::Fail, ..survived }
        .with_note("no scenario fails without it: weaken it, or add one that needs it")
}
