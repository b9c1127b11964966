//! Release 0.1.0 wrote the files in `released/`. Never edit them to make a test pass.

mod program;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use program::verify;

fn released(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(name)
}

#[test]
fn its_reports_open_whole() {
    for (name, status) in
        [("mutant", 0), ("trace", 0), ("violation", 1), ("skipped", 3), ("shard", 3), ("merged", 3)]
    {
        let path = released(&format!("{name}.json"));
        let original: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        let loaded = suite_common::report::Report::load(&path).unwrap();
        assert_eq!(serde_json::from_str::<Value>(&loaded.to_json()).unwrap(), original, "{name}");

        let ran = verify(&format!("merge {} --html a.html --junit a.xml", path.display()), status);
        assert_eq!(ran.each("checks").len(), loaded.checks.len());
    }
}

/// A change in the code may lead a token past its failure, and the replay must then say so.
#[test]
fn its_tokens_open_and_most_still_fail() {
    let tokens = fs::read_to_string(released("tokens.txt")).unwrap();
    let still_fails = |token: &&str| {
        let ran = program::run(&[], &format!("replay {token}"));
        let check = &ran.each("checks")[0];
        assert_eq!(check["name"], token.split(':').nth(3).unwrap());
        let note = check["note"].as_str().unwrap();
        assert!(check["verdict"] == "fail" || note.contains("does not repeat"), "{token}: {note}");
        check["verdict"] == "fail"
    };
    assert!(2 * tokens.lines().filter(still_fails).count() > tokens.lines().count());
}

#[test]
fn every_name_that_a_token_could_hold_is_still_known() {
    let ran = verify("list --budget full", 0);
    let entries = ["checks", "sites", "mutants"].into_iter().flat_map(|list| ran.each(list));
    let known: Vec<&str> =
        entries.flat_map(|entry| entry["name"].as_str().unwrap().split('/')).collect();
    for name in fs::read_to_string(released("names.txt")).unwrap().lines() {
        assert!(known.contains(&name), "{name} is gone");
    }
}
