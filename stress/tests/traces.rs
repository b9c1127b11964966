//! `cache-stress trace`, end to end.

mod program;

use program::{Outcome, command, run, run_and};
use std::io::Write;
use std::process::Stdio;
use suite_common::report::{Engine, Property};

fn replay_input(arguments: &str, input: &[u8]) -> Outcome {
    run_and(command(arguments).stdin(Stdio::piped()), |child| {
        child.stdin.take().unwrap().write_all(input).unwrap();
    })
}

#[test]
fn every_trace_replays_under_every_profile_and_back_end() {
    for (file, sends, changes_answers) in [
        ("plparse.trace.gz", 81_224, false),
        ("autogsdoc.trace.gz", 314_225, false),
        ("override.trace", 14, true),
        ("metaclass.trace", 9, true),
    ] {
        for profile in cache_core::profile::NAMES {
            for reclaim in ["auto", "signal"] {
                let mut replay = command(&format!("trace traces/{file} --profile {profile}"));
                let report = run(replay.env("MCACHE_RECLAIM", reclaim)).expect(0);
                let [check] = &report.checks[..] else { panic!("{report:?}") };
                assert_eq!((check.engine, check.executions), (Engine::Trace, sends));
                assert!(check.counters["hits"] > 0 && check.counters["frees"] > 0);
                assert_eq!(check.properties.contains(&Property::Fresh), changes_answers);
                assert!(reclaim == "auto" || report.hosts[0].backends == ["signal"]);
            }
        }
    }
}

#[test]
fn the_default_trace_needs_no_file() {
    let report = run(command("trace").current_dir("/")).expect(0);
    assert_eq!(report.checks[0].executions, 81_224);
}

#[test]
fn one_send_on_one_thread_is_enough_for_a_verdict() {
    let trace =
        b"class A -\nmethod A s 18446744073709551615\nsend A s 18446744073709551615\nmethod A s 1";
    assert_eq!(replay_input("trace - --threads 1", trace).expect(0).checks[0].executions, 1);
}

#[test]
fn a_wrong_answer_fails_with_its_line() {
    for (last_line, complaint) in [
        ("send B s 1", "standard input:6: sending s to B gave 2, not 1"),
        ("send B t 1", "standard input:6: sending t to B gave no method, not 1"),
    ] {
        let trace =
            format!("class A -\nclass B A\nmethod A s 1\nsend B s 1\nmethod A s 2\n{last_line}");
        let outcome = replay_input("trace -", trace.as_bytes());
        assert!(outcome.stdout.contains(complaint), "{}", outcome.stdout);
        assert_eq!(outcome.expect(1).checks[0].executions, 2);
    }
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    run(&mut command("trace Cargo.toml")).expect_refusal("Cargo.toml:1: expected class");
    run(&mut command("trace absent")).expect_refusal("absent: cannot read it: No such file");
    run(&mut command("trace traces")).expect_refusal("traces: cannot read it: Is a directory");
    run(&mut command("trace -")).expect_refusal("standard input: it is empty");
    run(&mut command("trace --profile objc4-756-x86"))
        .expect_refusal("nearest are objc4-756-x86_64");
    let cut_off = &include_bytes!("../traces/plparse.trace.gz")[..1000];
    replay_input("trace -", cut_off).expect_refusal("the gzip stream is cut off");

    let sparse = tempfile::NamedTempFile::new().unwrap();
    sparse.as_file().set_len((1 << 30) + 1).unwrap();
    run(command("trace").arg(sparse.path())).expect_refusal("at most 1 GiB");
}

/// Release 0.1.0 shipped these. Never edit them to make this pass.
#[test]
fn released_traces_open_whole() {
    for (file, sends) in
        [("plparse.trace.gz", 81_224), ("override.trace", 14), ("metaclass.trace", 9)]
    {
        let report = run(&mut command(&format!("trace tests/released/{file}"))).expect(0);
        assert_eq!(report.checks[0].executions, sends);
    }
}
