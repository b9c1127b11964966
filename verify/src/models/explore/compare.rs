//! Holds the engines to one another. A complete search must find whatever another search of the
//! same case finds; if it does not, one of them is wrong about the memory model or loses executions.

use suite_common::report::{Check, Engine, Failure, Property, Search, Verdict};

const OUTCOME: &str = "outcome: ";
/// What a check's name may add to that of its case.
const METHODS: [&str; 4] = ["/random", "/pct", "/dfs", "/rc11"];

/// The counter by which a check says that it saw this outcome.
pub fn counter(outcome: &str) -> String {
    format!("{OUTCOME}{outcome}")
}

/// Fails each complete search that lacks an outcome or a violation that another search has.
pub fn compare(checks: &mut [Check]) {
    for index in 0..checks.len() {
        let check = &checks[index];
        let mut others = checks.iter().filter(|other| is_answerable(check, other));
        if let Some(summary) = others.find_map(|other| disagreement(check, other)) {
            let property = check.properties.first().copied().unwrap_or(Property::RightValue);
            let check = &mut checks[index];
            (check.verdict, check.failure) = (Verdict::Fail, Some(Failure::new(property, summary)));
        }
    }
}

fn case(check: &Check) -> Option<&str> {
    let name = METHODS.iter().find_map(|method| check.name.strip_suffix(method));
    matches!(check.engine, Engine::Loom | Engine::Shuttle | Engine::Rc11)
        .then(|| name.unwrap_or(&check.name))
}

/// Whether `check` claims to have run every execution that `other` has.
fn is_answerable(check: &Check, other: &Check) -> bool {
    check.search == Search::Complete
        && check.failure.is_none()
        && case(check).is_some_and(|name| case(other) == Some(name))
        // shuttle has no stale reads.
        && (check.engine != Engine::Shuttle || other.engine == Engine::Shuttle)
}

fn disagreement(check: &Check, other: &Check) -> Option<String> {
    let lacked = other.counters.keys().filter(|name| !check.counters.contains_key(*name));
    let found = match lacked.into_iter().find_map(|name| name.strip_prefix(OUTCOME)) {
        Some(outcome) => format!("the outcome {outcome:?}"),
        // A search that fails only by this comparison is still a complete one.
        None if other.verdict == Verdict::Fail && other.search != Search::Complete => {
            "a violation".into()
        }
        None => return None,
    };
    Some(format!(
        "The engines disagree: {} found {found}, and the complete search by {} did not.",
        other.engine, check.engine
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passed(name: &str, engine: Engine, search: Search, outcomes: &[&str]) -> Check {
        let counters = outcomes.iter().map(|outcome| (counter(outcome), 1));
        Check::passed(1, search).with_counters(counters).named(name, engine)
    }

    fn verdict_beside(other: Check) -> Verdict {
        let mut checks =
            [passed("trio/rc11", Engine::Rc11, Search::Complete, &["hit", "miss"]), other];
        compare(&mut checks);
        checks[0].verdict
    }

    #[test]
    fn a_complete_search_must_have_what_another_of_its_case_has() {
        let sampled = |name, outcomes| passed(name, Engine::Shuttle, Search::Sampled, outcomes);
        assert_eq!(verdict_beside(sampled("trio/random", &["hit"])), Verdict::Pass);
        assert_eq!(verdict_beside(sampled("trio/random", &["kept"])), Verdict::Fail);
        assert_eq!(verdict_beside(sampled("trio/grouped/random", &["kept"])), Verdict::Pass);
        let failed = Check::failed(1, Failure::new(Property::InBounds, "Out of bounds."));
        assert_eq!(verdict_beside(failed.named("trio", Engine::Loom)), Verdict::Fail);
    }
}
