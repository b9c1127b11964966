//! The phrases that the renderings share.

use crate::report::{Check, Failure, Host, Report, Search, Step, Verdict};

/// Exact below a million, and rounded down from there.
pub(super) fn count(number: u64) -> String {
    match number {
        ..1_000 => number.to_string(),
        1_000..1_000_000 => format!("{},{:03}", number / 1_000, number % 1_000),
        1_000_000..1_000_000_000 => format!("{:.1}M", (number / 100_000) as f64 / 10.0),
        _ => format!("{:.1}G", (number / 100_000_000) as f64 / 10.0),
    }
}

pub(super) fn search_kind(search: &Search) -> &'static str {
    match search {
        Search::Complete => "complete",
        Search::Bounded(_) => "bounded",
        Search::Sampled => "sampled",
    }
}

/// A search that stopped early covered no whole space, so only a pass names one.
pub(super) fn search(check: &Check) -> String {
    match &check.search {
        _ if check.verdict != Verdict::Pass => String::new(),
        Search::Bounded(how) => format!("bounded: {how}"),
        other => search_kind(other).into(),
    }
}

/// The name, with what tells it from its namesakes.
pub(super) fn title(check: &Check) -> String {
    let backend = check.backend.as_deref().filter(|backend| !check.name.contains(backend));
    let place: Vec<&str> = backend.into_iter().chain(check.origin.as_deref()).collect();
    if place.is_empty() {
        check.name.clone()
    } else {
        format!("{} ({})", check.name, place.join(", "))
    }
}

pub(super) fn counters(check: &Check) -> String {
    let each = check.counters.iter().map(|(name, &number)| format!("{name} {}", count(number)));
    each.collect::<Vec<_>>().join(", ")
}

pub(super) fn host(host: &Host) -> String {
    let mut text = format!("{}, Linux {}", host.architecture, host.kernel);
    if !host.backends.is_empty() {
        text += &format!(", back end {}", host.backends.join(" and "));
    }
    if host.emulated {
        text += ", emulated (no evidence about reordering)";
    }
    text
}

/// The command and what it was given.
pub(super) fn settings(report: &Report) -> String {
    let parts = [
        Some(report.command.clone()).filter(|command| !command.is_empty()),
        report.budget.as_ref().map(|budget| format!("budget {budget}")),
        report.seed.map(|seed| format!("seed {seed}")),
        report.shard.map(|shard| format!("shard {shard}")),
        (!report.runs.is_empty()).then(|| format!("{} runs", report.runs.len())),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

pub(super) fn number_of(report: &Report, verdict: Verdict) -> usize {
    report.checks.iter().filter(|check| check.verdict == verdict).count()
}

pub(super) fn tally(checks: &[&Check]) -> String {
    let parts: Vec<String> = [
        (Verdict::Fail, "failed"),
        (Verdict::Inconclusive, "inconclusive"),
        (Verdict::Pass, "passed"),
        (Verdict::Skipped, "skipped"),
    ]
    .map(|(verdict, word)| (checks.iter().filter(|c| c.verdict == verdict).count(), word))
    .iter()
    .filter(|(number, _)| *number > 0)
    .map(|(number, word)| format!("{number} {word}"))
    .collect();
    if parts.is_empty() { "no check ran".into() } else { parts.join(", ") }
}

/// The checks with this verdict, by the reason that they give.
pub(super) fn reasons(report: &Report, verdict: Verdict) -> Vec<(&str, Vec<&Check>)> {
    let mut reasons: Vec<(&str, Vec<&Check>)> = Vec::new();
    for check in report.checks.iter().filter(|check| check.verdict == verdict) {
        let reason = check.note.as_deref().unwrap_or("no reason given");
        match reasons.iter_mut().find(|(known, _)| *known == reason) {
            Some((_, checks)) => checks.push(check),
            None => reasons.push((reason, vec![check])),
        }
    }
    reasons
}

/// The columns of an interleaving, as (thread, heading). A thread with no name gets its number.
pub(super) fn lanes(failure: &Failure) -> Vec<(usize, String)> {
    let mut lanes: std::collections::BTreeMap<_, _> =
        failure.threads.iter().cloned().enumerate().collect();
    for Step { thread, .. } in &failure.steps {
        lanes.entry(*thread).or_insert_with(|| format!("thread {thread}"));
    }
    lanes.into_iter().collect()
}

pub(super) fn lane_of(lanes: &[(usize, String)], step: &Step) -> usize {
    lanes.partition_point(|(thread, _)| *thread < step.thread)
}

/// A step may name its file by a shorter path than `place` does.
pub(super) fn is_at(step: &Step, place: &str) -> bool {
    let folders = step.source.as_ref().and_then(|source| place.strip_suffix(source));
    folders.is_some_and(|folders| folders.is_empty() || folders.ends_with('/'))
}

pub(super) fn code_at<'a>(failure: &'a Failure, place: &str) -> Option<&'a str> {
    let mut there = failure.steps.iter().filter(|step| is_at(step, place));
    there.find_map(|step| step.code.as_deref()).map(str::trim)
}
