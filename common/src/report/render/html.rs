//! One page that needs no other file and runs no script.

use super::matrix::{self, Matrix};
use super::words;
use crate::report::{Check, Failure, Report, Run, Verdict};
use maud::{DOCTYPE, Markup, PreEscaped, html};

pub(super) fn render(report: &Report) -> String {
    let (violations, catches): (Vec<_>, Vec<_>) = report
        .checks
        .iter()
        .filter_map(|check| Some((check, check.failure.as_ref()?)))
        .partition(|(check, _)| check.verdict == Verdict::Fail);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title { "mcache: " (report.verdict) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { span.verdict.(report.verdict) { (report.verdict) } " " (words::tally(report)) }
                p.quiet {
                    (words::settings(report))
                    @for host in &report.hosts { br; "on " (words::host(host)) }
                }
                (list("Missing", &report.missing))
                (counterexamples("Violations", &violations))
                @if let Some(matrix) = matrix::properties(report) {
                    (grid("Properties", &matrix,
                        "Executions, by search. Complete: every one that the engine can produce. \
                        Bounded: every one within the bound listed under Checks. Sampled: some."))
                }
                @if let Some(matrix) = matrix::mutants(report) {
                    (grid("Mutants", &matrix, "A number is the executions to the catch."))
                }
                (list("Not checked", &words::not_checked(report)))
                (counterexamples("How the planted bugs fail", &catches))
                (checks(&report.checks))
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

fn list(heading: &str, items: &[String]) -> Markup {
    html! { @if !items.is_empty() { h2 { (heading) } ul { @for item in items { li { (item) } } } } }
}

fn grid(heading: &str, matrix: &Matrix, legend: &str) -> Markup {
    html! {
        h2 { (heading) }
        p.quiet { (legend) }
        div.scroll { table {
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
    }
}

fn counterexamples(heading: &str, found: &[(&Check, &Failure)]) -> Markup {
    html! {
        @if !found.is_empty() { h2 { (heading) } }
        @for (check, failure) in found {
            details open[check.verdict == Verdict::Fail] {
                summary { b { (words::title(check)) } " [" (check.engine) "] violates " code { (failure.property) } }
                p { (failure.summary) }
                @if !failure.steps.is_empty() { (lanes(failure)) }
                @if let Some(command) = failure.repeat.as_ref().or(failure.token.as_ref()) {
                    p { "Repeat it: " code.command { (command) } }
                }
            }
        }
    }
}

fn lanes(failure: &Failure) -> Markup {
    let lanes = words::lanes(failure);
    html! {
        div.scroll { table.lanes {
            tr { th { "#" } @for (_, name) in &lanes { th { (name) } } }
            @for (index, step) in failure.steps.iter().enumerate() {
                tr {
                    th.quiet { (index + 1) }
                    @for (lane, _) in &lanes {
                        td { @if *lane == step.thread {
                            div.step.stale[step.stale] {
                                b { (step.site) } " " (step.text)
                                @if step.stale { " " mark { "stale" } }
                                @if let Some(source) = &step.source { div.quiet { (source) } }
                            }
                        } }
                    }
                }
            }
        } }
    }
}

fn checks(checks: &[Check]) -> Markup {
    html! {
        h2 { "Checks" }
        div.scroll { table {
            tr {
                @for heading in ["verdict", "engine", "check", "executions", "seconds", "details"] {
                    th { (heading) }
                }
            }
            @for check in checks {
                tr {
                    td.(check.verdict) { (check.verdict) }
                    td { (check.engine) }
                    td { (words::title(check)) }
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
        } }
    }
}
