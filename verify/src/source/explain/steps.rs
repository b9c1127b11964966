//! The rows of a counterexample.

use std::collections::HashMap;

use suite_common::report::Step;

use super::order::{self, Row};
use crate::rc11::Graph;
use crate::source::run::{self, Entry, Fault, Happening, Site};

/// A longer story loses its middle.
const MOST_ROWS: usize = 90;
/// What is kept at each end of a thread's part in a long one.
const ROWS_AT_AN_END: usize = 20;
const MOST_SUSPECTS: usize = 6;

/// Also gives the lines that are likely to be at fault, besides those that the faults name.
pub fn steps(graph: &Graph, faults: &[Fault], before: Option<String>) -> (Vec<Step>, Vec<String>) {
    let entries = run::with(|world| world.record.take()).unwrap_or_default();
    let culprit = faults[0].thread;
    let is_party = |entry: &Entry| {
        let mut others = faults.iter().filter_map(|fault| fault.other);
        others.any(|other| (other.moment, Some(other.tag)) == (entry.moment, entry.site))
    };
    // A wrong answer has no line of its own, so plain accesses may be all that explains it.
    let is_answer = faults[0].site.is_none() && faults[0].other.is_none();
    let mut places = Places::default();
    let mut rows = order::arrange(graph, &entries, culprit);
    let shows_plain = is_answer && !rows.iter().any(|row| row.is_stale);
    choose(&mut rows, &entries, &is_party, shows_plain.then_some(&mut places));
    let omitted = abridge(&mut rows, &entries, &is_party);

    let mut steps = Vec::from_iter(before.map(|text| Step { text, ..Step::default() }));
    let mut step_of = HashMap::new();
    for (index, row) in rows.iter().enumerate() {
        let entry = &entries[row.entry];
        if let Some(count) = omitted.get(&index) {
            steps.push(places.step(entry.moment.thread, None, format!("... {count} steps ...")));
        }
        let mut step = Step {
            stale: row.is_stale,
            ..places.step(entry.moment.thread, entry.site, entry.text.clone())
        };
        if let Happening::Event(event) = entry.what {
            step_of.insert(event, steps.len());
            step.reads_from =
                graph.events()[event].source.and_then(|source| step_of.get(&source).copied());
        }
        steps.push(step);
    }
    let suspects = suspects(&steps, culprit, is_answer);
    let last = faults.iter().filter(|fault| !fault.step.is_empty());
    steps.extend(last.map(|fault| places.step(fault.thread, fault.site, fault.step.clone())));
    (steps, suspects)
}

/// Drops what is hidden, and plain accesses. Given `places`, each line's first of those stays.
fn choose(
    rows: &mut Vec<Row>,
    entries: &[Entry],
    is_party: &dyn Fn(&Entry) -> bool,
    mut places: Option<&mut Places>,
) {
    let (mut seen, mut has_party) = (Vec::new(), false);
    rows.retain(|row| {
        let entry = &entries[row.entry];
        if entry.what != Happening::Plain {
            seen.clear();
            return !entry.text.is_empty();
        }
        if is_party(entry) && !std::mem::replace(&mut has_party, true) {
            return true;
        }
        let line =
            places.as_mut().and_then(|places| places.step(0, entry.site, String::new()).source);
        let is_new = line.is_some() && !seen.contains(&line);
        seen.extend(is_new.then_some(line));
        is_new
    });
}

/// Returns how many rows were dropped before each that is left.
fn abridge(
    rows: &mut Vec<Row>,
    entries: &[Entry],
    is_party: &dyn Fn(&Entry) -> bool,
) -> HashMap<usize, usize> {
    let mut omitted = HashMap::new();
    if rows.len() <= MOST_ROWS {
        return omitted;
    }
    let thread = |row: &Row| entries[row.entry].moment.thread;
    let (mut totals, mut passed) = (HashMap::new(), HashMap::new());
    rows.iter().for_each(|row| *totals.entry(thread(row)).or_insert(0) += 1);
    let (mut kept, mut stale) = (0, 0);
    rows.retain(|row| {
        let index: &mut usize = passed.entry(thread(row)).or_default();
        *index += 1;
        stale += usize::from(row.is_stale);
        let is_near_an_end =
            *index <= ROWS_AT_AN_END || totals[&thread(row)] - *index < ROWS_AT_AN_END;
        let stays = is_near_an_end
            || row.is_stale && stale <= ROWS_AT_AN_END
            || is_party(&entries[row.entry]);
        if stays {
            kept += 1;
        } else {
            *omitted.entry(kept).or_insert(0) += 1;
        }
        stays
    });
    omitted
}

/// The stale reads, the last store of another thread that the culprit saw, and for a wrong answer
/// the lines of the call that gave it. The later comes first.
fn suspects(steps: &[Step], culprit: usize, is_answer: bool) -> Vec<String> {
    let stale = steps.iter().rev().filter(|step| step.stale);
    let own = steps.iter().rev().filter(|step| step.thread == culprit);
    let mut seen = own.clone().filter_map(|step| steps.get(step.reads_from?));
    let seen = seen.find(|store| store.thread != culprit && store.text.ends_with(')'));
    let last_call = own
        .skip_while(|step| step.source.is_none())
        .take_while(|step| is_answer && step.source.is_some());
    let suspects = stale.chain(seen).chain(last_call);
    let mut lines: Vec<String> = suspects.filter_map(|step| step.source.clone()).collect();
    lines.dedup();
    lines.truncate(MOST_SUSPECTS);
    lines
}

/// Each site's step, but for its thread and text.
#[derive(Default)]
struct Places(HashMap<Site, Step>);

impl Places {
    fn step(&mut self, thread: usize, site: Option<Site>, text: String) -> Step {
        let look_up = |site| match run::with(|world| world.sites.place(site)) {
            Some(place) => Step {
                source: Some(place.to_string()),
                code: place.code(),
                function: place.function,
                ..Step::default()
            },
            None => Step::default(),
        };
        let place = site.map(|site| self.0.entry(site).or_insert_with(|| look_up(site)).clone());
        Step { thread, text, ..place.unwrap_or_default() }
    }
}
