//! A failure as text: what broke, the interleaving, where to look, and how to repeat it.

use super::columns::{WIDTH, pad, width, wrap, wrap_command};
use super::words;
use crate::report::{Failure, Step};

/// How far apart the threads' lanes are, and how far the last may be from the first.
const LANE: usize = 12;
const ALL_LANES: usize = 24;

pub(super) fn full(failure: &Failure) -> String {
    tell(failure, &interleaving(failure))
}

/// Without the interleaving.
pub(super) fn brief(failure: &Failure) -> String {
    tell(failure, &[])
}

fn tell(failure: &Failure, interleaving: &[String]) -> String {
    let mut lines = vec![wrap("", "  ", &format!("{}: {}", failure.property, failure.summary))];
    lines.extend_from_slice(interleaving);
    for place in &failure.at {
        lines.push(wrap("At ", "   ", place));
        lines.extend(words::code_at(failure, place).map(|code| wrap("   | ", "   |   ", code)));
    }
    lines.extend(failure.advice.iter().map(|advice| wrap("Advice: ", "  ", advice)));
    match (&failure.repeat, &failure.token) {
        (Some(command), _) => lines.push(copyable("Repeat it:", command)),
        (None, Some(token)) => lines.push(copyable("Token:", token)),
        (None, None) => {}
    }
    lines.join("\n")
}

fn copyable(label: &str, command: &str) -> String {
    if width(label) + 1 + width(command) <= WIDTH {
        format!("{label} {command}")
    } else {
        format!("{label}\n{}", wrap_command(command))
    }
}

/// A step starts in its thread's lane, and runs over the lanes to its right.
fn interleaving(failure: &Failure) -> Vec<String> {
    if failure.steps.is_empty() {
        return Vec::new();
    }
    let lanes = words::lanes(failure);
    let spacing = (ALL_LANES / (lanes.len() - 1).max(1)).clamp(1, LANE);
    let digits = failure.steps.len().to_string().len();
    let margin = |number: &str, lane: usize| {
        format!("{number:>digits$}  {}", pad("|", spacing).repeat(lane.min(ALL_LANES)))
    };
    let mut lines = vec![String::new()];
    if lanes.iter().all(|(_, name)| width(name) < spacing) && lanes.len() <= ALL_LANES {
        let names: String = lanes.iter().map(|(_, name)| pad(name, spacing)).collect();
        lines.push(margin("", 0) + names.trim_end());
    } else {
        let heading = |(lane, (_, name)): (usize, &(usize, String))| {
            wrap(&margin("", lane), &margin("", lane), name)
        };
        lines.extend(lanes.iter().enumerate().map(heading));
    }
    for (index, step) in failure.steps.iter().enumerate() {
        let lane = words::lane_of(&lanes, step);
        let rest = margin("", lane) + "  ";
        let text = wrap(&margin(&(index + 1).to_string(), lane), &rest, &action(step));
        lines.push(with_place(text, &rest, step));
    }
    lines.push(String::new());
    lines
}

fn action(step: &Step) -> String {
    let origin = match (step.stale, step.reads_from.map(|index| index.saturating_add(1))) {
        (true, Some(number)) => format!(" <- STALE, from {number}"),
        (true, None) => " <- STALE".to_owned(),
        (false, Some(number)) => format!(" <- {number}"),
        (false, None) => String::new(),
    };
    format!("{} {}{origin}", step.site, step.text).trim().to_owned()
}

/// Sets the step's place in the source against the right edge, on a line of its own if need be.
fn with_place(text: String, margin: &str, step: &Step) -> String {
    let Some(source) = &step.source else { return text };
    let file = source.rsplit('/').next().unwrap_or(source);
    let place = step.function.as_ref().map_or(file.to_owned(), |name| format!("{name} {file}"));
    let room = |line: &str| WIDTH.checked_sub(width(line) + width(&place)).filter(|&gap| gap >= 2);
    match (room(text.rsplit('\n').next().unwrap_or_default()), room(margin)) {
        (Some(gap), _) => format!("{text}{:gap$}{place}", ""),
        (None, Some(gap)) => format!("{text}\n{margin}{:gap$}{place}", ""),
        (None, None) => format!("{text}\n{}", wrap(margin, margin, &place)),
    }
}
