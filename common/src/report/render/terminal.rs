//! The report as text: the checks, then each failure, then the matrices and the verdict.

use super::matrix::{self, Matrix};
use super::words;
use crate::report::{Check, Engine, Failure, Report, Verdict};
use anstyle::{AnsiColor, Style};
use comfy_table::{CellAlignment, Table, presets};

/// A longer list shows counters only for the checks that did not pass.
const MOST_CHECKS_WITH_COUNTERS: usize = 12;
/// A longer list leaves out the checks that passed. The report files have them all.
const MOST_CHECKS_LISTED: usize = 60;
/// Later failures are given without their interleavings.
const MOST_INTERLEAVINGS: usize = 3;
/// The counters that it sums instead. Others may be peaks or sizes.
const SUMMED: [&str; 6] = ["hits", "growths", "frees", "deferrals", "restarts", "samples_inside"];

pub(super) fn render(report: &Report) -> String {
    // A check that passes by provoking a failure shows it when asked for alone.
    let is_shown = |check: &&Check| check.verdict == Verdict::Fail || report.checks.len() == 1;
    let shown = report.checks.iter().filter(is_shown);
    let failures = shown.filter_map(|check| Some((check, check.failure.clone()?)));
    let failures = failures.enumerate().map(|(index, (check, mut found))| {
        if index >= MOST_INTERLEAVINGS {
            found.steps.clear();
        }
        let word = if check.verdict == Verdict::Fail { "FAILED" } else { "PROVOKED" };
        let heading = format!("{word} {} [{}]", words::title(check), check.engine);
        format!("{}\n{}", paint(check.verdict, &heading), failure(&found))
    });
    let mut sections = vec![checks(report), totals(report)];
    sections.extend(failures);
    sections.extend(
        matrix::mutants(report).map(|m| draw(&m) + "\nA number is the executions to the catch."),
    );
    sections.extend(matrix::properties(report).as_ref().map(draw));
    sections.push(list("Not checked:", &words::not_checked(report)));
    sections.push(list("Missing:", &report.missing));
    sections.push(closing(report));
    sections.retain(|section| !section.is_empty());
    sections.join("\n\n") + "\n"
}

/// The property, the sentence, the interleaving and how to repeat it, without colour.
pub(super) fn failure(failure: &Failure) -> String {
    let mut lines = vec![format!("{}: {}", failure.property, failure.summary)];
    if !failure.steps.is_empty() {
        lines.push(interleaving(failure));
    }
    match (&failure.repeat, &failure.token) {
        (Some(command), _) => lines.push(format!("Repeat it: {command}")),
        (None, Some(token)) => lines.push(format!("Token: {token}")),
        (None, None) => {}
    }
    lines.join("\n")
}

fn interleaving(failure: &Failure) -> String {
    let lanes = words::lanes(failure);
    let has_sources = failure.steps.iter().any(|step| step.source.is_some());
    let headings = lanes.iter().map(|(_, name)| name.as_str());
    let mut table = ruled(["#"].into_iter().chain(headings).chain(has_sources.then_some("source")));
    for (index, step) in failure.steps.iter().enumerate() {
        let stale = if step.stale { " <- STALE" } else { "" };
        let text = format!("{} {}{stale}", step.site, step.text);
        let cells =
            lanes.iter().map(|&(lane, _)| if lane == step.thread { text.trim() } else { "" });
        let number = (index + 1).to_string();
        table.add_row([&*number].into_iter().chain(cells).chain(step.source.as_deref()));
    }
    table.to_string()
}

fn checks(report: &Report) -> String {
    let is_in_matrix = |check: &Check| {
        check.verdict == Verdict::Pass
            && (check.catches.is_some() && remarks(check, false).is_empty()
                || report.checks.len() > MOST_CHECKS_LISTED)
    };
    let listed: Vec<&Check> = report.checks.iter().filter(|check| !is_in_matrix(check)).collect();
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    for check in &listed {
        table.add_row([
            check.engine.to_string(),
            words::title(check),
            words::count(check.executions),
            format!("{:.1}s", check.seconds),
            words::search(check),
        ]);
    }
    table
        .column_iter_mut()
        .skip(2)
        .take(2)
        .for_each(|c| c.set_cell_alignment(CellAlignment::Right));

    let width = listed.iter().map(|check| check.verdict.name().len()).max().unwrap_or(0);
    let mut lines = Vec::new();
    for (check, row) in listed.iter().zip(table.lines()) {
        lines.push(paint(check.verdict, &format!("{:width$}", check.verdict)) + row.trim_end());
        let with_counters =
            check.verdict != Verdict::Pass || report.checks.len() <= MOST_CHECKS_WITH_COUNTERS;
        let remarks = remarks(check, with_counters);
        lines.extend(remarks.iter().map(|remark| format!("{:width$}   {remark}", "")));
    }
    lines.join("\n")
}

fn totals(report: &Report) -> String {
    if report.checks.len() <= MOST_CHECKS_WITH_COUNTERS {
        return String::new();
    }
    let line = |&engine: &Engine| {
        let checks = report.checks.iter().filter(|c| c.engine == engine && c.catches.is_none());
        let sum = |name: &&str| {
            let counts = checks.clone().filter_map(|check| check.counters.get(*name).copied());
            Some(format!("{name} {}", words::count(counts.reduce(u64::saturating_add)?)))
        };
        let sums: Vec<String> = SUMMED.iter().filter_map(sum).collect();
        (!sums.is_empty()).then(|| format!("{engine} counted: {}", sums.join(", ")))
    };
    Engine::ALL.iter().filter_map(line).collect::<Vec<_>>().join("\n")
}

fn remarks(check: &Check, with_counters: bool) -> Vec<String> {
    // A skipped check's note is under "Not checked".
    let note = check.note.as_deref().filter(|_| check.verdict != Verdict::Skipped);
    let mut remarks: Vec<String> = note.unwrap_or_default().lines().map(String::from).collect();
    if let (Some(expected), None, Verdict::Pass) = (&check.failure, &check.catches, check.verdict) {
        remarks.push(format!("{}: {}", expected.property, expected.summary));
    }
    if with_counters && !check.counters.is_empty() {
        remarks.push(words::counters(check));
    }
    remarks
}

fn draw(matrix: &Matrix) -> String {
    let mut table =
        ruled([matrix.corner].into_iter().chain(matrix.columns.iter().map(String::as_str)));
    for (name, cells) in &matrix.rows {
        table.add_row(
            [name.clone()].into_iter().chain(cells.iter().map(|cell| cell.lines.join("\n"))),
        );
    }
    table.to_string()
}

fn ruled<'a>(headings: impl Iterator<Item = &'a str>) -> Table {
    let mut table = Table::new();
    table.load_style(presets::UTF8_FULL_CONDENSED).set_header(headings);
    table
}

fn list(heading: &str, items: &[String]) -> String {
    let lines: String =
        items.iter().map(|item| format!("\n- {}", item.replace('\n', "\n  "))).collect();
    if items.is_empty() { lines } else { format!("{heading}{lines}") }
}

fn closing(report: &Report) -> String {
    let mut lines = vec![words::settings(report)];
    lines.extend(report.hosts.iter().map(|host| format!("on {}", words::host(host))));
    let verdict = paint(report.verdict, &report.verdict.name().to_uppercase());
    lines.push(format!("{verdict}: {}", words::tally(report)));
    lines.join("\n")
}

fn paint(verdict: Verdict, text: &str) -> String {
    let style = match verdict {
        Verdict::Pass => AnsiColor::Green.on_default(),
        Verdict::Fail => AnsiColor::Red.on_default().bold(),
        Verdict::Inconclusive => AnsiColor::Yellow.on_default(),
        Verdict::Skipped => Style::new().dimmed(),
    };
    format!("{style}{text}{style:#}")
}
