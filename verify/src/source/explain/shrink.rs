//! Takes calls out of a failing script, and then finds its plainest failing execution.

use crate::rc11::Schedule;
use crate::source::search::{Case, Method, Searched, Searcher};

const MOST_WORK: u64 = 1_000_000;
const MOST_DEPARTURES: u32 = 4;

pub fn shrink(searcher: &Searcher, method: Method, mut best: Searched) -> (Case, Schedule) {
    let (property, mut work) = (best.property, 0);
    let mut attempt = |case: &Case| {
        let searched =
            (property.is_some() && work < MOST_WORK).then(|| searcher.search(case, method))?;
        work += searched.outcome.work + 1_000;
        (searched.property == property).then_some(searched)
    };
    let mut smaller = |case: &Case| {
        let mut scripts = case.script.iter().flat_map(|script| script.smaller());
        scripts.find_map(|script| attempt(&Case { script: Some(script), ..case.clone() }))
    };
    while let Some(searched) = smaller(&best.case) {
        best = searched;
    }
    let was_the_first = best.outcome.executions + best.outcome.abandoned == 0;
    if !matches!(method, Method::Once | Method::Hold) && property.is_some() && !was_the_first {
        let mut plainer =
            (0..=MOST_DEPARTURES).map(|most| searcher.search(&best.case, Method::Within(most)));
        let found = plainer.find(|searched| !searched.has_passed());
        best = found.filter(|searched| searched.property == property).unwrap_or(best);
    }
    (best.case, best.outcome.failure.map(|(_, schedule)| schedule).unwrap_or_default())
}
