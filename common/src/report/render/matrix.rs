//! The two matrices, ready to draw.

use super::words::{count, search_kind, title};
use crate::report::{Check, Engine, Property, Report, Verdict};

/// From most to least, with the letter that stands for each.
const SEARCHES: [(&str, char); 3] = [("complete", 'C'), ("bounded", 'B'), ("sampled", 'S')];

pub(super) struct Matrix {
    pub corner: &'static str,
    pub columns: Vec<String>,
    pub rows: Vec<(String, Vec<Cell>)>,
}

pub(super) struct Cell {
    pub lines: Vec<String>,
    /// The same in four letters.
    pub mark: String,
    /// Decides the colour.
    pub verdict: Verdict,
}

impl Cell {
    fn new(text: impl Into<String>, mark: &str, verdict: Verdict) -> Self {
        Self { lines: vec![text.into()], mark: mark.into(), verdict }
    }

    fn blank() -> Self {
        Self::new("-", "-", Verdict::Skipped)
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
    let engines = engines_where(|engine| checks.iter().any(|check| check.engine == engine));
    let row = |&property: &Property| {
        let cells = engines.iter().map(|&engine| {
            let here = checks.iter().filter(|c| c.engine == engine && concerns(c, property));
            property_cell(property, &here.copied().collect::<Vec<_>>())
        });
        (property.to_string(), cells.collect())
    };
    let applies = |property: &&Property| checks.iter().any(|check| concerns(check, **property));
    (!checks.is_empty()).then(|| Matrix {
        corner: "property",
        columns: engines.iter().map(Engine::to_string).collect(),
        rows: Property::ALL.iter().filter(applies).map(row).collect(),
    })
}

pub(super) fn engines_where(is_wanted: impl Fn(Engine) -> bool) -> Vec<Engine> {
    Engine::ALL.iter().copied().filter(|&engine| is_wanted(engine)).collect()
}

pub(super) fn concerns(check: &Check, property: Property) -> bool {
    check.properties.contains(&property) || violated(check) == Some(property)
}

fn violated(check: &Check) -> Option<Property> {
    check.failure.as_ref().filter(|_| check.verdict == Verdict::Fail).map(|f| f.property)
}

/// The executions of the checks that passed with this kind of search, if any did.
fn total(checks: &[&Check], kind: &str) -> Option<u64> {
    let passed =
        checks.iter().filter(|c| c.verdict == Verdict::Pass && search_kind(&c.search) == kind);
    passed.map(|check| check.executions).reduce(u64::saturating_add)
}

/// Such as "1,840 complete", for each kind of search that passed.
pub(super) fn executions(checks: &[&Check]) -> Vec<String> {
    let tell = |(kind, _)| Some(format!("{} {kind}", count(total(checks, kind)?)));
    SEARCHES.into_iter().filter_map(tell).collect()
}

fn property_cell(property: Property, checks: &[&Check]) -> Cell {
    // A check that stopped at another property's violation says nothing of this one.
    let verdict_of = |check: &&Check| match violated(check) {
        Some(other) if other != property => Verdict::Inconclusive,
        _ => check.verdict,
    };
    let has = |verdict: Verdict| checks.iter().any(|check| verdict_of(check) == verdict);
    match checks.iter().map(verdict_of).max() {
        None => Cell::blank(),
        Some(Verdict::Fail) => Cell::new("VIOLATED", "FAIL", Verdict::Fail),
        Some(Verdict::Skipped) => Cell::new("skipped", "skip", Verdict::Skipped),
        Some(verdict) => {
            let mut lines = executions(checks);
            let unpassed =
                [Verdict::Inconclusive, Verdict::Skipped].into_iter().filter(|&v| has(v));
            lines.extend(unpassed.map(|verdict| verdict.to_string()));
            let letters = SEARCHES.iter().filter(|(kind, _)| total(checks, kind).is_some());
            let doubt = has(Verdict::Inconclusive).then_some('?');
            Cell { lines, mark: letters.map(|&(_, letter)| letter).chain(doubt).collect(), verdict }
        }
    }
}

/// Mutant against engine, with the executions that each catch took.
pub(super) fn mutants(report: &Report) -> Option<Matrix> {
    let mutants: Vec<&Check> = report.checks.iter().filter(|c| c.catches.is_some()).collect();
    let engines = engines_where(|engine| {
        mutants.iter().any(|m| m.missed_by.contains(&engine) || first_catch(m, engine).is_some())
    });
    let row = |mutant: &&Check| {
        let cells = engines.iter().map(|&engine| match first_catch(mutant, engine) {
            Some(executions) => Cell::new(count(executions), "", Verdict::Pass),
            None if mutant.missed_by.contains(&engine) => Cell::new("missed", "", Verdict::Skipped),
            None => Cell::blank(),
        });
        (title(mutant), cells.chain([Cell::new(caught_as(mutant), "", mutant.verdict)]).collect())
    };
    (!mutants.is_empty()).then(|| Matrix {
        corner: "mutant",
        columns: engines.iter().map(Engine::to_string).chain(["caught as".into()]).collect(),
        rows: mutants.iter().map(row).collect(),
    })
}

fn first_catch(mutant: &Check, engine: Engine) -> Option<u64> {
    let catches = mutant.catches.iter().flatten().filter(|catch| catch.engine == engine);
    catches.map(|catch| catch.executions).min()
}

/// The engines that caught a mutant, and the fewest executions that each took.
pub(super) fn catchers(mutant: &Check) -> Vec<(Engine, u64)> {
    Engine::ALL.iter().filter_map(|&engine| Some((engine, first_catch(mutant, engine)?))).collect()
}

pub(super) fn caught_as(mutant: &Check) -> String {
    let is_broken =
        |p: &&Property| mutant.catches.iter().flatten().any(|catch| catch.property == **p);
    let properties: Vec<&str> = Property::ALL.iter().filter(is_broken).map(|p| p.name()).collect();
    match mutant.verdict {
        _ if !properties.is_empty() => properties.join(", "),
        Verdict::Fail => "SURVIVED".into(),
        Verdict::Pass => "survived, as expected".into(),
        other => other.to_string(),
    }
}
