//! The machine-code engines, through the program.

mod program;

use program::verify;

const PROGRAM: &str = env!("CARGO_BIN_EXE_cache-verify");

#[test]
fn step_stops_at_every_instruction() {
    let ran = verify("step-default", 0);
    assert_eq!(ran.each("checks").len(), 2);
    for check in ran.each("checks").iter().filter(|check| check["verdict"] != "skipped") {
        let counters = &check["counters"];
        assert!(counters["instructions_total"].as_u64() > Some(0), "{check}");
        assert_eq!(counters["instructions_covered"], counters["instructions_total"], "{check}");
    }
}

#[test]
fn a_file_is_inspected_by_both_engines_that_need_no_process() {
    let ran = verify(&format!("--inspect {PROGRAM}"), 0);
    let ran_engine = |engine: &str| ran.each("checks").iter().any(|each| each["engine"] == engine);
    assert!(ran_engine("binary") && ran_engine("litmus") && !ran_engine("step"), "{}", ran.text);
}

#[test]
fn a_file_that_cannot_be_inspected_is_refused_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let cut = folder.path().join("cut");
    std::fs::write(&cut, &std::fs::read(PROGRAM).unwrap()[..4096]).unwrap();
    for (path, cause) in [
        ("absent", "No such file"),
        (".", "not a regular file"),
        (cut.to_str().unwrap(), "not a whole 64-bit little-endian ELF file"),
        ("/bin/sh", "cache-core is not linked into it"),
    ] {
        let text = verify(&format!("--inspect {path}"), 2).text;
        assert!(text.contains(path) && text.contains(cause), "{text}");
    }
}
