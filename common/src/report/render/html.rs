//! One page that needs no other file and runs no script. Its filters are style rules.

use super::matrix::{self, Matrix};
use super::{lanes, words};
use crate::report::{Check, Failure, Property, Report, Run, Verdict};
use maud::{DOCTYPE, Markup, PreEscaped, html};

/// Later counterexamples start folded.
const MOST_OPEN: usize = 3;

pub(super) fn render(report: &Report) -> String {
    let filters = filters(&report.checks);
    let tally = words::tally(&Vec::from_iter(&report.checks));
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title { "mcache: " (report.verdict) }
                style { (PreEscaped(include_str!("page.css"))) (PreEscaped(filter_rules(&filters))) }
            }
            body {
                h1 { span.verdict.(report.verdict) { (report.verdict) } " " (tally) }
                p.quiet {
                    (words::settings(report))
                    @for host in &report.hosts { br; "on " (words::host(host)) }
                }
                (list("Missing", &report.missing))
                @if let Some(matrix) = matrix::properties(report) {
                    (grid("Properties", &matrix,
                        "Executions, by search. Complete: every one that the engine can produce. \
                        Bounded: every one within the bound listed under Checks. Sampled: some."))
                }
                (counterexamples("Violations", report, |check| check.verdict == Verdict::Fail))
                (list("Inconclusive", &reasons(report, Verdict::Inconclusive)))
                (list("Not checked", &[reasons(report, Verdict::Skipped), report.not_checked.clone()].concat()))
                @if let Some(matrix) = matrix::mutants(report) {
                    (grid("Mutants", &matrix, "A number is the executions to the catch."))
                }
                (counterexamples("How the planted bugs fail", report, |check| check.verdict != Verdict::Fail))
                (checks(&report.checks, &filters))
                (list("Runs", &report.runs.iter().map(run).collect::<Vec<_>>()))
            }
        }
    };
    page.into_string() + "\n"
}

fn run(run: &Run) -> String {
    let seed = run.seed.map(|seed| format!(", seed {seed}")).unwrap_or_default();
    format!("{} on {}{seed}", run.command, run.place())
}

fn reasons(report: &Report, verdict: Verdict) -> Vec<String> {
    let tell = |(reason, checks): (&str, Vec<&Check>)| match checks[..] {
        [only] => format!("{} was {verdict}: {reason}", words::title(only)),
        _ => format!("{} checks were {verdict}: {reason}", checks.len()),
    };
    words::reasons(report, verdict).into_iter().map(tell).collect()
}

fn list(heading: &str, items: &[String]) -> Markup {
    html! { @if !items.is_empty() { h2 { (heading) } ul { @for item in items { li { (item) } } } } }
}

fn grid(heading: &str, matrix: &Matrix, legend: &str) -> Markup {
    html! {
        h2 { (heading) }
        div.scroll { table.matrix {
            tr { th { (matrix.corner) } @for column in &matrix.columns { th { (column) } } }
            @for (name, cells) in &matrix.rows {
                tr {
                    th scope="row" { (name) }
                    @for cell in cells {
                        td.(cell.verdict) { @for line in &cell.lines { div { (line) } } }
                    }
                }
            }
        } }
        p.quiet { (legend) }
    }
}

fn counterexamples(heading: &str, report: &Report, is_wanted: fn(&Check) -> bool) -> Markup {
    let wanted = report.checks.iter().enumerate().filter(|(_, check)| is_wanted(check));
    let found: Vec<_> =
        wanted.filter_map(|(index, check)| Some((index, check, check.failure.as_ref()?))).collect();
    let is_open = |rank: usize, check: &Check| {
        check.verdict == Verdict::Fail && rank < MOST_OPEN || report.checks.len() == 1
    };
    html! {
        @if !found.is_empty() { h2 { (heading) } }
        @for (rank, &(index, check, failure)) in found.iter().enumerate() {
            details open[is_open(rank, check)] {
                summary { b { (words::title(check)) } " [" (check.engine) "] violates " code { (failure.property) } }
                div id={ "failure-" (index) } { (counterexample(failure)) }
            }
        }
    }
}

fn counterexample(failure: &Failure) -> Markup {
    html! {
        p { (failure.summary) }
        @for place in &failure.at {
            p { "At " code { (place) } @if let Some(code) = words::code_at(failure, place) { " " code.fault { (code) } } }
        }
        @for advice in &failure.advice { p { b { "Advice: " } (advice) } }
        @if !failure.steps.is_empty() { (lanes::render(failure)) }
        @if failure.steps.iter().any(|step| step.stale || step.reads_from.is_some()) {
            p.quiet { "An arrow leads from a read to the store that it saw, or to the top for a stale first value." }
        }
        @if let Some(command) = failure.repeat.as_ref().or(failure.token.as_ref()) {
            p { "Repeat it: " code.command { (command) } }
        }
    }
}

/// A way to narrow the list of checks. Its words are the report's vocabulary, never a user's text.
struct Filter {
    name: &'static str,
    /// Each choice, and how many checks it leaves.
    choices: Vec<(&'static str, usize)>,
}

fn filters(checks: &[Check]) -> [Filter; 3] {
    let tags: Vec<[Vec<&str>; 3]> = checks.iter().map(tags).collect();
    let filter = |which: usize, name, vocabulary: Vec<&'static str>| {
        let count = |word| (word, tags.iter().filter(|tags| tags[which].contains(&word)).count());
        Filter {
            name,
            choices: vocabulary.into_iter().map(count).filter(|&(_, n)| n > 0).collect(),
        }
    };
    [
        filter(0, "verdict", Verdict::ALL.iter().rev().map(|verdict| verdict.name()).collect()),
        filter(1, "engine", matrix::engines_where(|_| true).iter().map(|e| e.name()).collect()),
        filter(2, "property", Property::ALL.iter().map(|property| property.name()).collect()),
    ]
}

/// The words under which each filter shows a check.
fn tags(check: &Check) -> [Vec<&'static str>; 3] {
    let properties = Property::ALL.iter().filter(|&&property| matrix::concerns(check, property));
    [vec![check.verdict.name()], vec![check.engine.name()], properties.map(|p| p.name()).collect()]
}

fn filter_rules(filters: &[Filter]) -> String {
    let mut rules = String::new();
    for Filter { name, choices } in filters {
        for (word, _) in choices {
            rules += &format!(
                "#checks:has(#{name}-{word}:checked) tbody tr:not([data-{name}~={word}]) {{ display: none; }}\n"
            );
        }
    }
    rules
}

fn checks(checks: &[Check], filters: &[Filter]) -> Markup {
    html! {
        h2 { "Checks" }
        section #checks {
            @for Filter { name, choices } in filters {
                fieldset {
                    legend { (name) }
                    label { input type="radio" name=(name) id={ (name) "-all" } checked; "all" }
                    @for (word, count) in choices {
                        label { input type="radio" name=(name) id={ (name) "-" (word) }; (word) " " small { (count) } }
                    }
                }
            }
            div.scroll { table {
                thead { tr {
                    @for heading in ["verdict", "engine", "check", "executions", "seconds", "details"] {
                        th { (heading) }
                    }
                } }
                tbody { @for (index, check) in checks.iter().enumerate() { (row(index, check)) } }
            } }
        }
    }
}

fn row(index: usize, check: &Check) -> Markup {
    let [verdict, engine, properties] = tags(check).map(|words| words.join(" "));
    html! {
        tr data-verdict=(verdict) data-engine=(engine) data-property=(properties) {
            td.(check.verdict) { (check.verdict) }
            td { (check.engine) }
            td {
                @if check.failure.is_some() { a href={ "#failure-" (index) } { (words::title(check)) } }
                @else { (words::title(check)) }
            }
            td.number { (words::count(check.executions)) }
            td.number { (format!("{:.1}", check.seconds)) }
            td {
                div { (words::search(check)) }
                @if let Some(note) = &check.note { div.note { (note) } }
                @for catch in check.catches.iter().flatten() {
                    div { "caught by " (catch.check) " [" (catch.engine) "] as " (catch.property) }
                }
                div.quiet { (words::counters(check)) }
            }
        }
    }
}
