//! A report as a terminal, a CI server and a browser show it.

mod annotations;
mod columns;
mod counterexample;
mod html;
mod junit;
mod lanes;
mod matrix;
mod terminal;
mod words;

use super::{Check, Report};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::path::Path;

impl Report {
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a report has only string keys") + "\n"
    }

    /// Text with colour codes, which [`print`](super::print) strips where they are unwanted.
    pub fn to_terminal(&self) -> String {
        terminal::render(&printable_copy(self))
    }

    pub fn to_junit(&self) -> String {
        junit::render(&printable_copy(self))
    }

    pub fn to_html(&self) -> String {
        html::render(&printable_copy(self))
    }

    /// For GitHub Actions, with the repository checked out in `workspace`.
    pub fn to_annotations(&self, workspace: &Path) -> String {
        annotations::render(&printable_copy(self), workspace)
    }
}

impl Check {
    /// A few lines on a check that failed, with colour codes.
    pub(crate) fn to_notice(&self) -> String {
        terminal::notice(&printable_copy(self))
    }
}

/// Goes by way of JSON so that no string is missed, in fields added later either.
fn printable_copy<T: Serialize + DeserializeOwned>(original: &T) -> T {
    serde_json::to_value(original)
        .and_then(|value| serde_json::from_value(escape_strings(value, "")))
        .expect("a report survives a trip through JSON")
}

fn escape_strings(value: Value, field: &str) -> Value {
    match value {
        Value::String(text) if field == "note" => printable_lines(&text).into(),
        Value::String(text) if field == "code" => printable(&text.replace('\t', " ")).into(),
        Value::String(text) => printable(&text).into(),
        Value::Array(items) => items.into_iter().map(|item| escape_strings(item, field)).collect(),
        Value::Object(fields) => fields
            .into_iter()
            .map(|(name, v)| (printable(&name), escape_strings(v, &name)))
            .collect(),
        other => other,
    }
}

pub(super) fn printable_lines(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}

/// Spells out the characters that steer a terminal, reorder text, or are not allowed in XML.
fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders || matches!(character, '\u{fffe}' | '\u{ffff}') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
