//! Searches again with other orderings: stronger ones to cure a failure, and weaker ones to see
//! which are needed.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use suite_common::report::{Check, Failure, Search, Verdict};

use crate::source::run::{self, Change, Ordered, Role, ordering_name};
use crate::source::search::{Case, Family, Method, Searched, Searcher};

/// How often a cure is widened to take in another case that still fails.
const MOST_ROUNDS: usize = 3;

/// A case, and the check and method that it belongs to.
type Trial<'a> = (&'a str, Method, &'a Case);

/// The cases in which an ordering can matter and which are searched, not sampled.
fn trials(families: &[Family]) -> impl Iterator<Item = Trial<'_>> {
    let searched = families
        .iter()
        .filter(|family| matches!(family.method, Method::Complete | Method::Thorough));
    searched.flat_map(|family| family.cases.iter().map(|case| (&*family.name, family.method, case)))
}

/// The first trial that does not pass with these changes.
fn first_setback<'a>(
    searcher: &Searcher,
    changes: &[Change],
    trials: impl IntoIterator<Item = Trial<'a>>,
    mut after_each: impl FnMut(&Searched),
) -> Option<(Trial<'a>, Searched)> {
    let searcher = Searcher { changes: changes.to_vec(), ..searcher.clone() };
    let results = trials.into_iter().map(|trial| (trial, searcher.search(trial.2, trial.1)));
    results
        .inspect(|(_, searched)| after_each(searched))
        .find(|(_, searched)| !searched.has_passed())
}

fn note_orderings(into: &mut BTreeSet<Ordered>) {
    run::with(|world| into.extend(world.sites.orderings()));
}

/// The least strengthening with which the failing case passes, and then all the others. Each
/// change comes as its place and its advice.
pub fn cure(searcher: &Searcher, failing: &Case, families: &[Family]) -> Vec<(String, String)> {
    let mut must_pass: Vec<Trial<'_>> = vec![("", Method::Thorough, failing)];
    let mut best = Vec::new();
    for _ in 0..MOST_ROUNDS {
        let Some(changes) = least_change(searcher, &must_pass) else { break };
        let others = trials(families).map(|(name, _, case)| (name, Method::Thorough, case));
        let setback = first_setback(searcher, &changes, others, |_| {}).map(|(trial, _)| trial);
        let caveat =
            setback.map_or(String::new(), |(name, ..)| format!("; {name} still does not pass"));
        best =
            changes.iter().map(|change| word(searcher, change, changes.len(), &caveat)).collect();
        match setback {
            Some(trial) => must_pass.push(trial),
            None => break,
        }
    }
    best
}

fn word(
    searcher: &Searcher,
    Change { of, to }: &Change,
    count: usize,
    caveat: &str,
) -> (String, String) {
    let is_the_only_file = matches!(&searcher.options.files[..], [only] if only.file_name() == Path::new(&of.file).file_name());
    let file = if is_the_only_file { String::new() } else { format!("{}, ", of.file) };
    let (from, to) = (ordering_name(of.order()), ordering_name(*to));
    let company = if count > 1 { format!(", as one of {count} changes") } else { String::new() };
    let advice =
        format!("{file}line {}: {from} to {to} (the {}{company}{caveat})", of.line, of.role);
    (format!("{}:{}", of.file, of.line), advice)
}

fn least_change(searcher: &Searcher, must_pass: &[Trial<'_>]) -> Option<Vec<Change>> {
    let passes = |changes: &[Change]| {
        first_setback(searcher, changes, must_pass.iter().copied(), |_| {}).is_none()
    };
    // A cured program goes further, and may meet more orderings.
    let (mut known, mut strongest) = (BTreeSet::new(), Vec::new());
    loop {
        let count = known.len();
        let setback = first_setback(searcher, &strongest, must_pass.iter().copied(), |_| {
            note_orderings(&mut known)
        });
        if setback.is_none() {
            break;
        } else if known.len() == count {
            return None;
        }
        strongest = known.iter().filter_map(|ordered| ordered.stronger().last()).collect();
    }
    if strongest.is_empty() {
        return None;
    }

    let mut singles: Vec<Change> = known.iter().flat_map(Ordered::stronger).collect();
    singles.sort_by_key(|change| (change.to == SeqCst, change.of.role == Role::Fence));
    if let Some(single) = singles.into_iter().find(|single| passes(std::slice::from_ref(single))) {
        return Some(vec![single]);
    }
    let mut changes = strongest;
    for index in (0..changes.len()).rev() {
        let removed = changes.remove(index);
        if !passes(&changes) {
            changes.insert(index, removed);
        }
    }
    for index in 0..changes.len() {
        let needed = changes[index].clone();
        let enough = needed.of.stronger().find(|weaker| {
            changes[index] = weaker.clone();
            *weaker == needed || passes(&changes)
        });
        changes[index] = enough.unwrap_or(needed);
    }
    Some(changes)
}

/// The orderings above relaxed that the searches run, or `None` if the subject does not pass as it is.
pub fn orderings(searcher: &Searcher, families: &[Family]) -> Option<Vec<Ordered>> {
    let mut known = BTreeSet::new();
    let setback = first_setback(searcher, &[], trials(families), |_| note_orderings(&mut known));
    setback
        .is_none()
        .then(|| known.into_iter().filter(|ordered| ordered.order() != Relaxed).collect())
}

/// Whether one ordering is needed, with all the others as they are.
pub fn need(searcher: &Searcher, ordered: &Ordered, families: &[Family]) -> Check {
    let (mut executions, mut search, mut last_failure) = (0, Search::Complete, None);
    for change in ordered.weaker() {
        let note = |searched: &Searched| {
            executions += searched.outcome.executions;
            search = searched.search.clone().max(search.clone());
        };
        let to = ordering_name(change.to);
        match first_setback(searcher, std::slice::from_ref(&change), trials(families), note) {
            None => {
                let verdict =
                    if change.to == Relaxed { "not needed" } else { "stronger than needed" };
                let check = Check::passed(executions, search).with_counters([("needed", 0)]);
                return check.with_note(format!("{verdict}: every scenario passes with {to}"));
            }
            Some((_, Searched { property: None, .. })) => {
                return Check::inconclusive(format!("the search with {to} was cut short"));
            }
            Some((trial, searched)) => last_failure = Some((change, trial, searched)),
        }
    }
    let (change, (name, method, _), searched) =
        last_failure.expect("relaxed is weaker than the rest");
    let note = format!("needed: {name} fails with {}", ordering_name(change.to));
    let check = super::conclude(
        &Searcher { changes: vec![change], ..searcher.clone() },
        name,
        method,
        searched,
    );
    // A token holds no change of ordering, so it would not repeat this.
    let failure = check.failure.map(|failure| Failure { token: None, repeat: None, ..failure });
    let verdict = if failure.is_some() { Verdict::Pass } else { Verdict::Inconclusive };
    Check { verdict, executions, failure, ..check }.with_counters([("needed", 1)]).with_note(note)
}
