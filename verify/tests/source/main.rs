//! `cache-verify --source`, run as a user would.

mod caches;
mod input;
#[path = "../program/mod.rs"]
#[allow(dead_code)]
mod program;
mod programs;

use serde_json::Value;

const TESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests");
const GCC: &[(&str, &str)] = &[("CC", "gcc"), ("CXX", "g++")];
const CLANG: &[(&str, &str)] = &[("CC", "clang"), ("CXX", "clang++")];

/// Where tests may be skipped, one that needs a missing compiler is.
fn has(compiler: &[(&str, &str)]) -> bool {
    let is_there = compiler
        .iter()
        .all(|(_, name)| std::process::Command::new(name).arg("--version").output().is_ok());
    assert!(is_there || std::env::var_os("MCACHE_NO_SKIPS").is_none(), "{compiler:?} is missing");
    is_there
}

fn failures(ran: &program::Ran) -> impl Iterator<Item = &Value> {
    ran.each("checks").iter().filter_map(|check| check.get("failure"))
}

/// The lines that are marked "at fault", each as "name:line".
fn marked_lines(path: &str) -> Vec<String> {
    let (name, text) = (path.rsplit('/').next().unwrap(), std::fs::read_to_string(path).unwrap());
    let marked = (1..).zip(text.lines()).filter(|(_, line)| line.contains("at fault"));
    marked.map(|(number, _)| format!("{name}:{number}")).collect()
}

/// Whether a failure names one of these lines, as at fault or in a step.
fn names_one_of(failure: &Value, lines: &[String]) -> bool {
    let list = |field: &str| failure[field].as_array().into_iter().flatten();
    let mut named =
        list("at").chain(list("steps").map(|step| &step["source"])).filter_map(Value::as_str);
    named.any(|place| lines.iter().any(|line| place.ends_with(line)))
}
