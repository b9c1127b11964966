//! Planted bugs, each of which the suite must catch as a violation of the property it breaks.

use suite_common::harness::{self, Job};
use suite_common::report::{Catch, Check, Property, Verdict};

use super::native;
use crate::models::explore::{Budget, Fault};
use crate::models::mutants::{Planted, planted};
use crate::models::scenario::Case;

/// Those that every run of the main job must catch, to show that it can fail.
const CANARIES: [&str; 3] = ["mask-before-buckets", "relaxed-mask-store", "no-pc-check"];

/// One bug, and a job for each engine that it can be planted in.
pub struct Mutant {
    pub name: &'static str,
    pub about: &'static str,
    pub jobs: Vec<(Property, Job)>,
}

fn in_models(planted: &'static Planted, seed: u64) -> Mutant {
    let case =
        Case::named(planted.case).filter(Case::is_quick).expect("a mutant names a quick case");
    let checks = Budget::Quick.checks_of(case, seed).into_iter();
    let jobs = checks.map(|check| (planted.property, check.job(Fault::Mutant(planted)))).collect();
    Mutant { name: planted.name, about: planted.about, jobs }
}

/// Every mutant. A bug that is planted both in the models and in the real code counts once.
pub fn all(seed: u64) -> Vec<Mutant> {
    let mut mutants: Vec<Mutant> = planted().map(|planted| in_models(planted, seed)).collect();
    for native in native::mutants() {
        match mutants.iter_mut().find(|mutant| mutant.name == native.name) {
            Some(same) => same.jobs.extend(native.jobs),
            None => mutants.push(native),
        }
    }
    mutants
}

pub fn hunt(mutants: Vec<Mutant>) -> Vec<Check> {
    let mut jobs = Vec::new();
    let mut expectations = Vec::new();
    for Mutant { name, about, jobs: own } in mutants {
        let (properties, own): (Vec<Property>, Vec<Job>) = own.into_iter().unzip();
        expectations.push((name, about, properties));
        jobs.extend(own);
    }
    let mut results = harness::run(&jobs, harness::cores()).into_iter();
    let judge = |(name, about, properties): (&str, &str, Vec<Property>)| {
        judge(name, about, properties.into_iter().zip(results.by_ref()).collect())
    };
    expectations.into_iter().map(judge).collect()
}

pub fn canaries(seed: u64) -> impl Iterator<Item = Job> {
    planted().filter(|planted| CANARIES.contains(&planted.name)).map(move |planted| {
        let (property, loom) = in_models(planted, seed).jobs.swap_remove(0);
        let (engine, case, run) = (loom.engine, loom.name, loom.run);
        let run = move || {
            judge(planted.name, planted.about, vec![(property, run().named(&case, engine))])
        };
        Job {
            name: planted.name.to_owned(),
            properties: vec![property],
            run: Box::new(run),
            ..loom
        }
    })
}

/// Makes one check of what each engine found, given the property that it should have found broken.
fn judge(name: &str, about: &str, results: Vec<(Property, Check)>) -> Check {
    let is_catch = |(property, check): &&(Property, Check)| {
        check.verdict == Verdict::Fail
            && check.failure.as_ref().is_some_and(|f| f.property == *property)
    };
    let catch = |(property, check): &(Property, Check)| Catch {
        engine: check.engine,
        check: check.name.clone(),
        property: *property,
        executions: check.executions,
    };
    let ran_in_vain = |result: &&(Property, Check)| {
        !is_catch(result) && matches!(result.1.verdict, Verdict::Pass | Verdict::Fail)
    };
    let undecided = results.iter().find(|(_, check)| check.verdict == Verdict::Inconclusive);
    let (property, shown) = results.iter().find(is_catch).or(undecided).unwrap_or(&results[0]);

    let (verdict, note) = match (&shown.failure, shown.verdict) {
        _ if results.iter().any(|result| is_catch(&result)) => {
            (Verdict::Pass, Some(about.to_owned()))
        }
        (Some(other), Verdict::Fail) => {
            (Verdict::Fail, Some(format!("it broke {}, and not {property}", other.property)))
        }
        (_, Verdict::Pass) => (Verdict::Fail, Some(format!("it survived: {about}"))),
        (_, verdict) => (verdict, shown.note.clone()),
    };
    Check {
        name: name.to_owned(),
        verdict,
        note,
        properties: vec![*property],
        seconds: results.iter().map(|(_, check)| check.seconds).sum(),
        catches: Some(results.iter().filter(is_catch).map(catch).collect()),
        missed_by: results.iter().filter(ran_in_vain).map(|(_, check)| check.engine).collect(),
        ..shown.clone()
    }
}

#[cfg(test)]
mod tests {
    use suite_common::report::{Check, Failure, Property, Search, Verdict};

    fn verdict_on(check: Check) -> Verdict {
        super::judge("bug", "a bug", vec![(Property::Fresh, check)]).verdict
    }

    #[test]
    fn only_the_right_violation_is_a_catch() {
        let breaking = |property| Check::failed(1, Failure::new(property, "It broke."));
        assert_eq!(verdict_on(breaking(Property::Fresh)), Verdict::Pass);
        assert_eq!(verdict_on(breaking(Property::InBounds)), Verdict::Fail);
        assert_eq!(verdict_on(Check::passed(9, Search::Complete)), Verdict::Fail);
        assert_eq!(verdict_on(Check::inconclusive("crashed")), Verdict::Inconclusive);
    }
}
