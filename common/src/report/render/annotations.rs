//! Workflow commands, which GitHub Actions shows on the lines at fault.

use super::words;
use crate::report::{Check, Report, Verdict};
use std::path::Path;

/// GitHub drops a step's further errors.
const MOST: usize = 10;

/// Files are named from `workspace`, the root of the repository.
pub(super) fn render(report: &Report, workspace: &Path) -> String {
    let mut places: Vec<&str> = Vec::new();
    let mut commands = Vec::new();
    for check in report.checks.iter().filter(|check| check.verdict == Verdict::Fail) {
        let at = check.failure.as_ref().map_or(&[][..], |failure| &failure.at);
        if at.is_empty() {
            commands.push(error(check, ""));
        }
        for place in at {
            if !places.contains(&place.as_str()) {
                places.push(place);
                commands.push(error(check, &position(place, workspace).unwrap_or_default()));
            }
        }
    }
    commands.into_iter().take(MOST).collect()
}

fn position(place: &str, workspace: &Path) -> Option<String> {
    let (file, line) = place.rsplit_once(':')?;
    let line: u32 = line.parse().ok()?;
    let real = Path::new(file).canonicalize().ok().zip(workspace.canonicalize().ok());
    let within = real.as_ref().and_then(|(file, root)| file.strip_prefix(root).ok()?.to_str());
    Some(format!("file={},line={line},", property(within.unwrap_or(file))))
}

fn error(check: &Check, position: &str) -> String {
    let mut title = format!("{} [{}]", words::title(check), check.engine);
    let mut lines = Vec::new();
    match &check.failure {
        Some(failure) => {
            title += &format!(" violates {}", failure.property);
            lines.push(failure.summary.clone());
            lines.extend(failure.advice.iter().map(|advice| format!("Advice: {advice}")));
            lines.extend(failure.repeat.iter().map(|command| format!("Repeat it: {command}")));
        }
        None => lines.extend(check.note.clone()),
    }
    format!("::error {position}title={}::{}\n", property(&title), message(&lines.join("\n")))
}

fn message(text: &str) -> String {
    text.replace('%', "%25").replace('\n', "%0A")
}

fn property(text: &str) -> String {
    message(text).replace(':', "%3A").replace(',', "%2C")
}
