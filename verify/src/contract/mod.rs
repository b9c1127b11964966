//! The `contract` engine: what cache-core must do on one thread, where no schedule matters. That is
//! sizes, counts, waits and refusals. Each check asserts, and has a process to itself.

mod accounts;
mod constant;
mod profiles;
mod restarts;
mod scripted;
mod support;
mod tables;
mod tuning;
mod waits;

use std::panic;
use std::sync::Mutex;
use std::time::Duration;

use suite_common::harness::{self, Job};
use suite_common::report::Property::{self, Finds, Frees, RightValue, Terminates};
use suite_common::report::{Check, Engine, Failure, Search};

const TIMEOUT: Duration = Duration::from_secs(60);

type Group = (&'static str, Property, &'static [fn()]);

const GROUPS: [Group; 7] = [
    ("tables", RightValue, tables::CHECKS),
    ("tuning", Finds, tuning::CHECKS),
    ("profiles", Finds, profiles::CHECKS),
    ("constant", RightValue, constant::CHECKS),
    ("restarts", Terminates, restarts::CHECKS),
    ("accounts", Frees, accounts::CHECKS),
    ("waits", Frees, waits::CHECKS),
];

pub fn jobs() -> Vec<Job> {
    let job = |(name, property, checks): Group| {
        let run = move || {
            let failure = checks.iter().find_map(|&check| {
                let outcome = harness::in_child(TIMEOUT, || first_complaint(check));
                outcome.unwrap_or_else(|lost| Some(format!("A check did not end: {lost}")))
            });
            match failure {
                Some(summary) => Check::failed(0, Failure::new(property, summary)),
                None => Check::passed(checks.len() as u64, Search::Sampled),
            }
        };
        Job::new(format!("contract-{name}"), Engine::Contract, &[property], TIMEOUT, run)
    };
    GROUPS.map(job).into()
}

fn first_complaint(check: fn()) -> Option<String> {
    static COMPLAINT: Mutex<Option<String>> = Mutex::new(None);
    panic::set_hook(Box::new(|panic| {
        let words: Vec<_> = panic.to_string().split_whitespace().map(str::to_owned).collect();
        COMPLAINT.lock().unwrap().get_or_insert(format!("It {}.", words.join(" ")));
    }));
    panic::catch_unwind(check).err().and_then(|_| COMPLAINT.lock().unwrap().take())
}
