//! The scenarios on cache-core itself, with and without its protections.
//!
//! There is one test, because it forks: another test's thread could be holding a lock.

use cache_stress::scenario;
use std::time::Duration;
use suite_common::harness;
use suite_common::report::Verdict;

#[test]
fn cache_core_passes_and_its_mutants_do_not() {
    for mutant in scenario::mutants() {
        let check = harness::run(&[mutant.job], 1).remove(0);
        let violated = check.failure.as_ref().map(|failure| failure.property);
        assert_eq!(violated, Some(mutant.property), "{}: {check:?}", mutant.name);
    }

    // With no time to share out, each scenario runs until it has reached its counts.
    let settings = scenario::Settings { seconds: Duration::ZERO, seed: 1, ..Default::default() };
    let checks = harness::run(&scenario::jobs(&settings).unwrap(), 1);
    for check in &checks {
        assert!(check.verdict <= Verdict::Pass, "{check:?}");
    }
    // These need nothing that a machine may lack.
    let counter = |name: &str, counter: &str| {
        let check = checks.iter().find(|check| check.name == name).unwrap();
        assert_eq!(check.verdict, Verdict::Pass, "{check:?}");
        check.counters[counter]
    };
    assert!(counter("flat-memory/signal", "clears") >= 1_000_000);
    assert!(counter("single-reader/signal", "samples_inside") > 0);
    assert!(counter("parked/objc4-781-arm64/signal", "buried") > 0);
    assert!(counter("spinners/signal", "frees") > 0);
}
