//! JUnit XML: a test case for each check. An inconclusive one is an error, so CI shows no green.

use super::{counterexample, words};
use crate::report::{Check, Report, Verdict};
use maud::{Markup, PreEscaped, html};

pub(super) fn render(report: &Report) -> String {
    let number_of = |verdict| words::number_of(report, verdict);
    let mut gaps = report.missing.clone();
    if report.verdict != Verdict::Pass && number_of(report.verdict) == 0 && gaps.is_empty() {
        gaps.push("no check passed".into());
    }
    let seconds: f64 = report.checks.iter().map(|check| check.seconds).sum();
    let document = html! {
        (PreEscaped("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"))
        testsuites {
            testsuite name=(report.command) tests=(report.checks.len() + gaps.len())
                failures=(number_of(Verdict::Fail))
                errors=(number_of(Verdict::Inconclusive) + gaps.len())
                skipped=(number_of(Verdict::Skipped)) time=(format!("{seconds:.3}")) {
                "\n"
                properties {
                    property name="settings" value=(words::settings(report)) {}
                    @for host in &report.hosts { property name="host" value=(words::host(host)) {} }
                }
                "\n"
                @for check in &report.checks { (case(check)) "\n" }
                @for gap in &gaps {
                    testcase classname="report" name=(gap) { error type="inconclusive" message=(gap) {} }
                    "\n"
                }
            }
        }
        "\n"
    };
    document.into_string()
}

fn case(check: &Check) -> Markup {
    let note = check.note.as_deref().unwrap_or_default();
    let executions = format!("{} executions {}", check.executions, words::search(check));
    html! {
        testcase classname=(check.engine) name=(words::title(check)) time=(format!("{:.3}", check.seconds)) {
            @match (check.verdict, &check.failure) {
                (Verdict::Fail, Some(found)) => {
                    failure type=(found.property) message=(found.summary) { (counterexample::full(found)) }
                }
                (Verdict::Fail, None) => { failure message=(note) {} }
                (Verdict::Inconclusive, _) => { error type="inconclusive" message=(note) {} }
                (Verdict::Skipped, _) => { skipped message=(note) {} }
                (Verdict::Pass, _) => {}
            }
            system-out { ([executions.trim(), &words::counters(check), note].join("\n").trim()) }
        }
    }
}
