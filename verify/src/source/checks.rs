//! Makes a check of a family of cases.

use std::time::Duration;

use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Property, Search, Verdict};

use super::cache::Traits;
use super::search::{Family, Method, Searcher};
use super::{explain, run};
use crate::rc11::Cut;

pub const WEAK_SWAPS: &str = "weak_swaps";

const OF_A_MAIN: [Property; 5] = [
    Property::InBounds,
    Property::NoUseAfterFree,
    Property::Terminates,
    Property::RaceFree,
    Property::Assertions,
];

pub fn job(
    searcher: &Searcher,
    family: &Family,
    traits: Option<&Traits>,
    timeout: Duration,
) -> Job {
    let mut properties = if traits.is_some() { Property::ALL.to_vec() } else { OF_A_MAIN.to_vec() };
    properties.retain(|&property| match property {
        Property::RaceFree => !searcher.options.allow_races,
        Property::FillsOnce => family.name == "racing-writers",
        _ => property <= Property::Frees || OF_A_MAIN.contains(&property),
    });
    let learnt = traits.and_then(|traits| learnt(&family.name, traits));
    let (name, engine) = (family.name.clone(), family.method.engine());
    let (searcher, family) = (searcher.clone(), family.clone());
    let run = move || check(&searcher, &family, learnt.clone());
    Job::new(name, engine, &properties, timeout, run).crash_is_inconclusive()
}

/// What the family's scripts were built from.
fn learnt(family: &str, traits: &Traits) -> Option<String> {
    let growths = traits.thresholds.iter().filter(|threshold| threshold.grows);
    let growths: Vec<_> = growths.map(|threshold| (threshold.filled + 1).to_string()).collect();
    match family {
        "growth" if growths.is_empty() => Some("no insert was seen to allocate".to_owned()),
        "growth" => Some(format!("it allocates more at insert {}", growths.join(", "))),
        "collision" if traits.do_collide => {
            Some(format!("the keys {:#x} and {:#x} collide", traits.alike[0], traits.alike[1]))
        }
        "collision" => Some("no two keys were seen to collide".to_owned()),
        _ => None,
    }
}

fn check(searcher: &Searcher, family: &Family, learnt: Option<String>) -> Check {
    let (mut executions, mut abandoned, mut weak_swaps) = (0, 0, 0);
    let (mut search, mut has_spun, mut doubt, mut racy) =
        (Search::Complete, false, None, Vec::new());
    for case in &family.cases {
        let searched =
            searcher.search(&super::search::Case { racy, ..case.clone() }, family.method);
        executions += searched.outcome.executions;
        if searched.outcome.failure.is_some() {
            return Check {
                executions,
                ..explain::conclude(searcher, &family.name, family.method, searched)
            };
        }
        abandoned += searched.outcome.abandoned;
        weak_swaps += run::with(|world| world.weak_swaps);
        has_spun |= searched.outcome.has_spun;
        // The lowest bound is the one that holds for all.
        search = match (search, searched.search) {
            (Search::Bounded(a), Search::Bounded(b)) => Search::Bounded(a.min(b)),
            (a, b) => a.max(b),
        };
        doubt = doubt.or(match searched.outcome.cut_short {
            Some(Cut::Limits) => Some("the search was cut short: raise --time-limit or --budget"),
            Some(Cut::LongExecution) => Some("a thread took over 50,000 steps in one execution"),
            Some(Cut::Unrepeatable) => {
                Some("the subject depends on something that is not modelled")
            }
            None if searched.outcome.executions == 0 => Some("no execution ran to its end"),
            None => None,
        });
        racy = searched.case.racy;
    }

    let mut notes = Vec::from_iter(doubt.map(str::to_owned).or(learnt));
    if has_spun {
        notes.push("a spin loop was followed until it repeated a round".to_owned());
        search = search.max(Search::Bounded("2 rounds of a spin loop".to_owned()));
    }
    if !racy.is_empty() {
        let line =
            |&offset: &usize| searcher.subject.lines.place([offset]).map(|place| place.to_string());
        let lines: std::collections::BTreeSet<_> = racy.iter().filter_map(line).collect();
        notes.push(format!("data races were allowed at {}", Vec::from_iter(lines).join(", ")));
    }
    let check = Check::passed(executions, search);
    let check = match doubt {
        Some(_) => Check { verdict: Verdict::Inconclusive, search: Search::Sampled, ..check },
        None => check,
    };
    let counters = [
        ("scripts", family.cases.iter().filter(|case| case.script.is_some()).count() as u64),
        ("abandoned_runs", abandoned),
        (WEAK_SWAPS, if family.method == Method::Complete { weak_swaps } else { 0 }),
    ];
    let note = (!notes.is_empty()).then(|| notes.join("; "));
    Check { note, ..check }.with_counters(counters.into_iter().filter(|(_, count)| *count > 0))
}

/// Many scenarios meet one fault. The check with its shortest counterexample stands for them all.
pub fn merge_twins(checks: &mut Vec<Check>) {
    let fault = |check: &Check| {
        check.failure.as_ref().map(|failure| (failure.property, failure.at.first().cloned()))
    };
    let length = |check: &Check| check.failure.as_ref().map(|failure| failure.steps.len());
    let (mut failed, others): (Vec<Check>, _) =
        checks.drain(..).partition(|check| check.failure.is_some());
    failed.sort_by_key(|check| (check.engine == Engine::Shuttle, length(check)));
    while !failed.is_empty() {
        let first = failed.remove(0);
        let twins = failed.extract_if(.., |check| fault(check) == fault(&first));
        let names: Vec<String> = twins.map(|twin| twin.name).collect();
        let note = format!("the same fault fails {}", names.join(", "));
        checks.push(if names.is_empty() { first } else { first.with_note(note) });
    }
    checks.extend(others);
}
