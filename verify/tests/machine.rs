//! The machine-code engines, through the program.

mod program;

use program::{verify, verify_with};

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

#[test]
fn both_architectures_are_checked_with_no_herd7() {
    for arch in ["x86_64", "aarch64"] {
        let ran = verify_with(&[("HERD7", "/absent")], &format!("interpreted/{arch} --strict"), 0);
        assert!(ran.each("checks")[0]["counters"]["restarts"].as_u64() > Some(0));
    }
    let ran = verify_with(&[("HERD7", "/absent")], "litmus-fill-publishes --strict", 0);
    let mut models: Vec<_> = ran.each("checks").iter().map(|each| each["note"].as_str()).collect();
    models.sort_unstable();
    assert_eq!(models, [Some("aarch64 model"), Some("x86_64 model")]);
}

#[test]
fn a_herd7_that_allows_other_outcomes_fails_the_cross_check() {
    let settings = [("HERD7", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wrong-herd7"))];
    let ran = verify_with(&settings, "herd7-agrees --budget full", 1);
    assert!(ran.each("checks").iter().all(|check| check["verdict"] == "fail"), "{}", ran.text);
}
