//! Makes a check of what a host program printed, and of how it ended.

use std::process::ExitStatus;
use std::time::Duration;

use suite_common::report::{Check, Failure, Property, Search};

const STRAY_LINES_KEPT: usize = 30;

pub enum Ending {
    Exited(ExitStatus),
    Hung(Duration),
}

pub fn judge(output: &str, ending: Ending, property: Property, is_sanitized: bool) -> Check {
    let (mut has_started, mut during, mut verdict) = (false, None, None);
    let (mut executions, mut counters, mut strays) = (1, Vec::new(), Vec::new());
    for line in output.lines() {
        let (kind, text) = line.split_once(' ').unwrap_or((line, ""));
        match kind {
            "@start" => has_started = true,
            "@during" if verdict.is_none() => during = Some(text),
            "@during" => {}
            "@count" => match text.rsplit_once(' ').map(|(name, count)| (name, count.parse())) {
                Some(("executions", Ok(count))) => executions = count,
                Some((name, Ok(count))) => counters.push((name, count)),
                _ => strays.push(line),
            },
            "@fail" | "@wrong" | "@skip" | "@inconclusive" => {
                _ = verdict.get_or_insert((kind, text))
            }
            _ => strays.push(line),
        }
    }
    if is_sanitized && (!has_started || output.contains("Sanitizer has encountered a fatal error"))
    {
        let first = strays.first().unwrap_or(&"it crashed");
        return Check::skipped(format!("the sanitizer does not work here: {first}"));
    }

    let headline = strays.iter().find(|line| line.starts_with("SUMMARY")).or(strays.first());
    let (property, summary) = match (verdict, ending, headline) {
        (Some(("@skip", why)), _, None) => return Check::skipped(why),
        (Some(("@inconclusive", why)), _, None) => return Check::inconclusive(why),
        (Some(("@wrong", text)), ..) if property != Property::NoUseAfterFree => {
            (Property::RightValue, text.to_owned())
        }
        (Some(("@fail" | "@wrong", text)), ..) => (property, text.to_owned()),
        (_, Ending::Hung(limit), _) => (Property::Terminates, format!("It hung for {limit:?}")),
        (_, Ending::Exited(status), _) if !status.success() => {
            (property, format!("The process ended with {status}"))
        }
        (.., Some(line)) => (property, format!("Something printed \"{line}\"")),
        (.., None) => return Check::passed(executions, Search::Sampled).with_counters(counters),
    };
    let place = during.map(|during| format!(", during {during}")).unwrap_or_default();
    let check = Check::failed(executions, Failure::new(property, format!("{summary}{place}.")));
    strays.truncate(STRAY_LINES_KEPT);
    if strays.is_empty() { check } else { check.with_note(strays.join("\n")) }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    use suite_common::report::Verdict;

    use super::*;

    fn exited(output: &str, status: i32, is_sanitized: bool) -> Check {
        let ending = Ending::Exited(ExitStatus::from_raw(status));
        judge(output, ending, Property::Harmless, is_sanitized)
    }

    #[test]
    fn only_a_silent_success_passes() {
        let passed = exited("@start\n@count forks 3\n@count executions 7\n", 0, false);
        assert_eq!((passed.verdict, passed.executions), (Verdict::Pass, 7));
        assert_eq!(passed.counters["forks"], 3);
        for (output, status, verdict) in [
            ("@start\nthread panicked\n", 0, Verdict::Fail),
            ("@start\n", libc::SIGSEGV, Verdict::Fail),
            ("", libc::SIGSEGV, Verdict::Fail),
            ("@start\n@fail in a child\n", 0, Verdict::Fail),
            ("@start\nthread panicked\n@skip no seccomp\n", 70 << 8, Verdict::Fail),
            ("@start\n@skip no seccomp\n", 70 << 8, Verdict::Skipped),
        ] {
            assert_eq!(exited(output, status, false).verdict, verdict, "{output}");
        }
    }

    #[test]
    fn a_sanitizer_is_let_off_only_before_the_library_has_run() {
        assert_eq!(exited("FATAL: unexpected mapping\n", 66 << 8, true).verdict, Verdict::Skipped);
        assert_eq!(exited("@start\nSUMMARY: data race\n", 0, true).verdict, Verdict::Fail);
    }

    #[test]
    fn a_hang_names_what_was_under_way() {
        let output = "@start\n@during a run with no fault\n@during futex failing\n";
        let check = judge(output, Ending::Hung(Duration::from_secs(2)), Property::Frees, false);
        let failure = check.failure.unwrap();
        assert_eq!(failure.property, Property::Terminates);
        assert_eq!(failure.summary, "It hung for 2s, during futex failing.");
    }
}
