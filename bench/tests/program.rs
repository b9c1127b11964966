//! Runs the program, which panics if any contender gives a wrong answer. No timing is judged.

use serde_json::Value;
use std::fs;
use std::path::Path;
use std::process::{Command, Output};

fn bench(arguments: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cache-bench"));
    command.current_dir(env!("CARGO_TARGET_TMPDIR")).arg("--quick").args(arguments);
    command.output().expect("the program starts")
}

#[test]
fn a_users_trace_goes_through_every_trace_suite() {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let mut trace = String::from("class Root -\nclass Leaf Root\n");
    for n in 1..=20 {
        trace += &format!("method Root s{n} {n}\nsend Leaf s{n} {n}\nsend Root s{n} {n}\n");
    }
    fs::write(folder.join("a<b.trace"), trace).unwrap();
    let output = bench(&["a<b", "--trace", "a<b.trace", "--json", "a.json", "--svg", "a.svg"]);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let report: Value = serde_json::from_slice(&fs::read(folder.join("a.json")).unwrap()).unwrap();
    let comparisons = report["comparisons"].as_array().unwrap();
    let median = |section: &str, column: usize| {
        let row = comparisons.iter().find(|row| row["section"] == section).expect(section);
        row["series"][column]["median"].as_f64().unwrap()
    };
    assert_eq!(median("memory", 0), 40.0, "entries");
    assert_eq!(median("growth-misses", 0), 40.0, "the default misses each entry once");
    assert!(median("growth-misses", 1) > 40.0, "Apple's profiles discard on growth");
    assert!(fs::read_to_string(folder.join("a.svg")).unwrap().contains("a&lt;b.trace"));
}

#[test]
fn the_other_suites_get_right_answers() {
    for filter in ["/1024 keys, random", "rseq-collection", "signal-collection/asleep"] {
        let output = bench(&[filter, "--json", "other.json", "--svg", "other.svg"]);
        assert!(output.status.success(), "{filter}: {}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    for (arguments, cause) in [
        (&["no-such-case"][..], "no case has \"no-such-case\""),
        (&["--trace", "absent.trace"], "absent.trace"),
        (&["--json", "absent/out.json"], "absent/out.json"),
    ] {
        let output = bench(arguments);
        assert_eq!(output.status.code(), Some(2), "{arguments:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{arguments:?}");
    }
}
