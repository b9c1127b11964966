//! The report in 80 columns: the checks, each failure, the matrix, and last the verdict.

use super::columns::{WIDTH, pad, width, wrap};
use super::matrix::{self, Cell, Matrix};
use super::{counterexample, words};
use crate::report::{Check, Engine, Failure, Report, Verdict};
use anstyle::{AnsiColor, Style};

/// A longer list shows counters only for the checks that did not pass.
const MOST_CHECKS_WITH_COUNTERS: usize = 12;
/// A longer list gives way to a line for each engine. The report files have every check.
const MOST_CHECKS_LISTED: usize = 60;
/// Later failures are given without their interleavings, and still later ones only by name.
const MOST_INTERLEAVINGS: usize = 3;
const MOST_FAILURES: usize = 10;
/// Of the checks that share a reason.
const MOST_NAMES: usize = 6;
/// The counters that an engine's line sums. Others may be peaks or sizes.
const SUMMED: [&str; 6] = ["hits", "growths", "frees", "deferrals", "restarts", "samples_inside"];

pub(super) fn render(report: &Report) -> String {
    let mut sections = vec![checks(report), engines(report), mutants(report)];
    sections.extend(failures(report));
    sections.extend(matrix::properties(report).as_ref().map(properties));
    sections.push(reasons(report, Verdict::Inconclusive));
    sections.push(reasons(report, Verdict::Skipped));
    sections.push(match &report.not_checked_here {
        Some(what) => wrap("Not checked here: ", "  ", what),
        None => list("Not checked:", &report.not_checked),
    });
    sections.push(list("Missing:", &report.missing));
    sections.push(closing(report));
    sections.retain(|section| !section.is_empty());
    sections.join("\n\n") + "\n"
}

/// A violation, told while the run goes on.
pub(super) fn notice(check: &Check) -> String {
    let what = match &check.failure {
        Some(failure) => counterexample::brief(failure),
        None => wrap("", "  ", check.note.as_deref().unwrap_or_default()),
    };
    format!("{}\n{what}\nThe other checks go on; Ctrl-C reports now.\n\n", heading("FOUND", check))
}

fn heading(word: &str, check: &Check) -> String {
    let text = format!("{word} {} [{}]", words::title(check), check.engine);
    paint(check.verdict, &wrap("", "  ", &text))
}

fn failures(report: &Report) -> Vec<String> {
    // A check that passes by provoking a failure shows it when asked for alone.
    let is_shown = |check: &&Check| check.verdict == Verdict::Fail || report.checks.len() == 1;
    let shown = report.checks.iter().filter(is_shown);
    let found: Vec<(&Check, &Failure)> =
        shown.filter_map(|check| Some((check, check.failure.as_ref()?))).collect();
    let (told, named) = found.split_at(found.len().min(MOST_FAILURES));
    let mut sections = Vec::new();
    for (index, (check, failure)) in told.iter().enumerate() {
        let word = if check.verdict == Verdict::Fail { "FAILED" } else { "PROVOKED" };
        let tell =
            if index < MOST_INTERLEAVINGS { counterexample::full } else { counterexample::brief };
        sections.push(format!("{}\n{}", heading(word, check), tell(failure)));
    }
    if !named.is_empty() {
        let names: Vec<String> = named.iter().map(|(check, _)| words::title(check)).collect();
        let text = format!("{} more failed: {}", names.len(), names.join(", "));
        sections.push(paint(Verdict::Fail, &wrap("", "  ", &text)));
    }
    sections
}

fn checks(report: &Report) -> String {
    let is_short = report.checks.len() <= MOST_CHECKS_LISTED;
    let is_listed = |check: &&Check| match check.verdict {
        _ if check.catches.is_some() => false,
        Verdict::Pass => is_short,
        Verdict::Fail => is_short || check.failure.is_none() || check.note.is_some(),
        Verdict::Inconclusive => is_short && check.executions > 0,
        Verdict::Skipped => false,
    };
    let listed: Vec<&Check> = report.checks.iter().filter(is_listed).collect();
    let widest = |text: fn(&Check) -> String| {
        listed.iter().map(|check| width(&text(check))).max().unwrap_or(0)
    };
    let (verdicts, engines) = (widest(|c| c.verdict.to_string()), widest(|c| c.engine.to_string()));
    let titles = widest(words::title).min(WIDTH / 2 - verdicts);
    let mut lines = Vec::new();
    for check in &listed {
        let start = format!("{:verdicts$} {:engines$} ", check.verdict, check.engine);
        let effort = format!("{} {}", words::count(check.executions), words::search(check));
        let effort = format!("{}, {:.1} s", effort.trim_end(), check.seconds);
        let title = pad(&words::title(check), titles);
        let row = wrap(&start, "     ", &format!("{title}  {effort}"));
        lines.push(paint_first_word(check.verdict, &row));
        let with_counters =
            check.verdict != Verdict::Pass || report.checks.len() <= MOST_CHECKS_WITH_COUNTERS;
        let remarks = remarks(check, with_counters);
        lines.extend(remarks.iter().map(|remark| wrap("     ", "     ", remark)));
    }
    lines.join("\n")
}

fn remarks(check: &Check, with_counters: bool) -> Vec<String> {
    // An inconclusive check's note is among the reasons.
    let note = check.note.clone().filter(|_| check.verdict != Verdict::Inconclusive);
    let mut remarks = Vec::from_iter(note);
    if let (Some(expected), Verdict::Pass) = (&check.failure, check.verdict) {
        remarks.push(format!("{}: {}", expected.property, expected.summary));
    }
    if with_counters && !check.counters.is_empty() {
        remarks.push(words::counters(check));
    }
    remarks
}

fn engines(report: &Report) -> String {
    if report.checks.len() <= MOST_CHECKS_WITH_COUNTERS {
        return String::new();
    }
    let line = |&engine: &Engine| {
        let is_own = |check: &&Check| check.engine == engine && check.catches.is_none();
        let checks: Vec<&Check> = report.checks.iter().filter(is_own).collect();
        let sum = |name: &&str| {
            let counts = checks.iter().filter_map(|check| check.counters.get(*name).copied());
            Some(format!("{name} {}", words::count(counts.reduce(u64::saturating_add)?)))
        };
        let sums: Vec<String> = SUMMED.iter().filter_map(sum).collect();
        let parts =
            [words::tally(&checks), matrix::executions(&checks).join(", "), sums.join(", ")];
        let parts: Vec<String> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        (!checks.is_empty()).then(|| wrap(&format!("{engine:9}"), &pad("", 9), &parts.join("; ")))
    };
    Engine::ALL.iter().filter_map(line).collect::<Vec<_>>().join("\n")
}

fn mutants(report: &Report) -> String {
    let mutants: Vec<&Check> = report.checks.iter().filter(|c| c.catches.is_some()).collect();
    let titles = mutants.iter().map(|mutant| width(&words::title(mutant))).max().unwrap_or(0);
    let line = |mutant: &&Check| {
        let caught = matrix::catchers(mutant).into_iter();
        let caught: Vec<String> =
            caught.map(|(engine, first)| format!("{engine} {}", words::count(first))).collect();
        let missed: Vec<&str> = mutant.missed_by.iter().map(|engine| engine.name()).collect();
        let (word, mut outcome) = match mutant.verdict {
            Verdict::Pass if !caught.is_empty() => {
                ("caught", format!("{}: {}", matrix::caught_as(mutant), caught.join(", ")))
            }
            Verdict::Fail => ("SURVIVED", mutant.note.clone().unwrap_or_default()),
            other => (other.name(), String::new()),
        };
        if !missed.is_empty() {
            outcome += &format!(" (missed by {})", missed.join(", "));
        }
        let title = pad(&words::title(mutant), titles.min(WIDTH / 3));
        let row = wrap(&format!("{word:9}"), &pad("", 11), &format!("{title}  {outcome}"));
        paint_first_word(mutant.verdict, &row)
    };
    let lines: Vec<String> = mutants.iter().map(line).collect();
    match &mutants[..] {
        [] => String::new(),
        _ => format!("Planted bugs, and the executions to each catch:\n{}", lines.join("\n")),
    }
}

fn properties(matrix: &Matrix) -> String {
    const COLUMN: usize = 5;
    let names = matrix.rows.iter().map(|(name, _)| width(name)).max().unwrap_or(0) + 2;
    let row = |name: &str, cells: String| (pad(name, names) + &cells).trim_end().to_owned();
    // The engines' names are wider than their columns, and so take turns on two lines.
    let heading = |first: usize| {
        let engines = matrix.columns.iter().skip(first).step_by(2);
        let engines: String = engines.map(|engine| pad(engine, 2 * COLUMN)).collect();
        row("", pad("", first * COLUMN) + &engines)
    };
    let mut lines: Vec<String> = (0..matrix.columns.len().min(2)).map(heading).collect();
    let cell = |Cell { mark, verdict, .. }: &Cell| {
        paint(*verdict, mark) + &pad("", COLUMN.saturating_sub(mark.len()))
    };
    lines.extend(
        matrix.rows.iter().map(|(name, cells)| row(name, cells.iter().map(cell).collect())),
    );
    lines.push(
        "Passed, by a search that is C complete, B bounded or S sampled. ? inconclusive.".into(),
    );
    lines.join("\n")
}

/// Each reason once, with the checks that gave it.
fn reasons(report: &Report, verdict: Verdict) -> String {
    let tell = |(reason, checks): (&str, Vec<&Check>)| {
        let mut names: Vec<String> =
            checks.iter().take(MOST_NAMES).map(|c| words::title(c)).collect();
        if checks.len() > MOST_NAMES {
            names.push(format!("and {} more", checks.len() - MOST_NAMES));
        }
        let count = format!("{} {verdict}: ", checks.len());
        let why = wrap(&count, "  ", reason).replacen(&count, &paint(verdict, &count), 1);
        format!("{why}\n{}", wrap("  (", "  ", &(names.join(", ") + ")")))
    };
    words::reasons(report, verdict).into_iter().map(tell).collect::<Vec<_>>().join("\n")
}

fn list(heading: &str, items: &[String]) -> String {
    match items {
        [] => String::new(),
        [only] => wrap(&format!("{heading} "), "  ", only),
        _ => items.iter().fold(heading.into(), |text, item| text + "\n" + &wrap("- ", "  ", item)),
    }
}

fn closing(report: &Report) -> String {
    let mut lines = vec![wrap("", "  ", &words::settings(report))];
    lines.extend(report.hosts.iter().map(|host| wrap("on ", "  ", &words::host(host))));
    let verdict = paint(report.verdict, &report.verdict.name().to_uppercase());
    lines.push(format!("{verdict}: {}", words::tally(&Vec::from_iter(&report.checks))));
    lines.join("\n")
}

fn paint_first_word(verdict: Verdict, text: &str) -> String {
    let (word, rest) = text.split_at(text.find(' ').unwrap_or(text.len()));
    paint(verdict, word) + rest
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
