//! The two matrices, ready to draw.

use super::words::{count, search_kind, title};
use crate::report::{Check, Engine, Property, Report, Verdict};
use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Matrix {
    pub corner: &'static str,
    pub columns: Vec<String>,
    pub rows: Vec<(String, Vec<Cell>)>,
}

pub(super) struct Cell {
    pub lines: Vec<String>,
    /// Decides the colour.
    pub verdict: Verdict,
}

impl Cell {
    fn new(text: impl Into<String>, verdict: Verdict) -> Self {
        Self { lines: vec![text.into()], verdict }
    }

    fn blank() -> Self {
        Self::new("-", Verdict::Skipped)
    }
}

/// Property against engine. Mutants are left out: they are no evidence about the shipped code.
pub(super) fn properties(report: &Report) -> Option<Matrix> {
    let checks: Vec<&Check> = report
        .checks
        .iter()
        .filter(|check| check.catches.is_none())
        .filter(|check| Property::ALL.iter().any(|&property| concerns(check, property)))
        .collect();
    let engines: BTreeSet<Engine> = checks.iter().map(|check| check.engine).collect();
    let row = |&property: &Property| {
        let cells = engines.iter().map(|&engine| {
            let here = checks.iter().filter(|c| c.engine == engine && concerns(c, property));
            property_cell(property, here.copied())
        });
        (property.to_string(), cells.collect())
    };
    // The two that follow the nine apply only to a user's source.
    let applies = |property: &&Property| {
        **property <= Property::Frees || checks.iter().any(|check| concerns(check, **property))
    };
    (!checks.is_empty()).then(|| Matrix {
        corner: "property",
        columns: engines.iter().map(Engine::to_string).collect(),
        rows: Property::ALL.iter().filter(applies).map(row).collect(),
    })
}

fn concerns(check: &Check, property: Property) -> bool {
    check.properties.contains(&property) || violated(check) == Some(property)
}

fn violated(check: &Check) -> Option<Property> {
    check.failure.as_ref().filter(|_| check.verdict == Verdict::Fail).map(|f| f.property)
}

fn property_cell<'a>(property: Property, checks: impl Iterator<Item = &'a Check>) -> Cell {
    let mut executions: BTreeMap<&str, u64> = BTreeMap::new();
    let mut unpassed: BTreeSet<Verdict> = BTreeSet::new();
    for check in checks {
        if check.verdict == Verdict::Pass {
            let total = executions.entry(search_kind(&check.search)).or_default();
            *total = total.saturating_add(check.executions);
        } else {
            // A check that stopped at another property's violation says nothing of this one.
            let cut_short = violated(check).is_some_and(|violated| violated != property);
            unpassed.insert(if cut_short { Verdict::Inconclusive } else { check.verdict });
        }
    }
    if unpassed.contains(&Verdict::Fail) {
        return Cell::new("VIOLATED", Verdict::Fail);
    }
    let passed = (!executions.is_empty()).then_some(Verdict::Pass);
    let Some(verdict) = unpassed.iter().copied().chain(passed).max() else { return Cell::blank() };
    let counts = executions.iter().map(|(kind, &total)| format!("{} {kind}", count(total)));
    Cell { lines: counts.chain(unpassed.iter().map(Verdict::to_string)).collect(), verdict }
}

/// Mutant against engine, with the executions that each catch took.
pub(super) fn mutants(report: &Report) -> Option<Matrix> {
    let mutants: Vec<&Check> = report.checks.iter().filter(|c| c.catches.is_some()).collect();
    let engines: BTreeSet<Engine> = mutants
        .iter()
        .flat_map(|mutant| {
            let caught_by = mutant.catches.iter().flatten().map(|catch| catch.engine);
            caught_by.chain(mutant.missed_by.iter().copied())
        })
        .collect();
    let row = |mutant: &&Check| {
        let cells = engines.iter().map(|&engine| catch_cell(mutant, engine));
        (title(mutant), cells.chain([outcome_cell(mutant)]).collect())
    };
    (!mutants.is_empty()).then(|| Matrix {
        corner: "mutant",
        columns: engines.iter().map(Engine::to_string).chain(["caught as".into()]).collect(),
        rows: mutants.iter().map(row).collect(),
    })
}

fn catch_cell(mutant: &Check, engine: Engine) -> Cell {
    let catches = mutant.catches.iter().flatten().filter(|catch| catch.engine == engine);
    match catches.map(|catch| catch.executions).min() {
        Some(executions) => Cell::new(count(executions), Verdict::Pass),
        None if mutant.missed_by.contains(&engine) => Cell::new("missed", Verdict::Skipped),
        None => Cell::blank(),
    }
}

fn outcome_cell(mutant: &Check) -> Cell {
    let properties: BTreeSet<&str> =
        mutant.catches.iter().flatten().map(|catch| catch.property.name()).collect();
    let text = match mutant.verdict {
        _ if !properties.is_empty() => Vec::from_iter(properties).join(", "),
        Verdict::Fail => "SURVIVED".into(),
        Verdict::Pass => "survived, as expected".into(),
        other => other.to_string(),
    };
    Cell::new(text, mutant.verdict)
}
