//! `--library` must catch each planted bug, and raise no alarm on a sound design.

#[allow(dead_code)]
mod program;

use program::{Outcome, command, run};
use std::path::{Path, PathBuf};
use std::process::Command;
use suite_common::report::{Property, Property::*, Report, Verdict};

/// A scenario ends at its first violation, so only a bug that survives uses this up.
const HUNT: &str = "--seconds 30";

/// These must need no more than their fixed part.
const NO_TIME: &str = "--seconds 0.001";

fn compile(name: &str, flags: &[String]) -> PathBuf {
    compile_with("cc", "cache.c", name, flags)
}

fn compile_with(compiler: &str, source: &str, name: &str, flags: &[String]) -> PathBuf {
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.so"));
    let status = Command::new(compiler)
        .args(["-O2", "-Wall", "-Wextra", "-shared", "-fPIC", "-pthread"])
        .args(flags)
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/caches").join(source))
        .arg("-o")
        .arg(&library)
        .status();
    assert!(status.expect("these tests need a C compiler, cc").success());
    library
}

/// `choices` are those of `caches/choices.h`.
fn cache(choices: &str) -> PathBuf {
    variant("cache.c", choices)
}

fn variant(source: &str, choices: &str) -> PathBuf {
    let flags: Vec<String> = choices.split(' ').map(|choice| format!("-D{choice}")).collect();
    compile_with("cc", source, &choices.replace([' ', '='], "-"), &flags)
}

fn stress(library: &Path, arguments: &str) -> Outcome {
    run(command(arguments).arg("--library").arg(library))
}

/// Each row is a bug, the scenario that must catch it, and what that may report.
fn assert_caught(design: &str, time: &str, bugs: &[(&str, &str, &[Property])]) {
    for (bug, scenario, properties) in bugs {
        println!("{bug} by {scenario}");
        let library = cache(&format!("DESIGN={design} PLANTED={bug}"));
        let report = stress(&library, &format!("{scenario} {time}")).expect(1);
        let failure = report.checks[0].failure.as_ref().unwrap();
        assert!(properties.contains(&failure.property), "{bug}: {failure:?}");
    }
}

fn names_with(report: &Report, verdict: Verdict) -> Vec<&str> {
    let checks = report.checks.iter().filter(|check| check.verdict == verdict);
    checks.map(|check| &*check.name).collect()
}

#[test]
fn catches_what_needs_no_race() {
    assert_caught(
        "EPOCHS",
        HUNT,
        &[
            ("ALWAYS_MISSES", "one-thread", &[Finds]),
            ("NO_WRAP", "one-thread", &[Finds]),
            ("OVERWRITES", "one-thread", &[FillsOnce]),
            ("REMEMBERS_LAST_HIT", "one-thread", &[Fresh]),
            ("SHORT_KEYS", "one-thread", &[RightValue]),
            ("CRASHES", "one-thread", &[InBounds]),
            ("TAKES_ZERO", "arguments", &[RightValue]),
            ("SOMETIMES_MISSES", "preemption", &[Finds]),
        ],
    );
}

#[test]
fn catches_races_with_timers_alone() {
    assert_caught(
        "EPOCHS",
        HUNT,
        &[
            ("NO_GRACE", "stalls", &[NoUseAfterFree]),
            ("WIPES_IN_PLACE", "stalls", &[RightValue]),
            ("REMEMBERS_LAST_HIT", "histories", &[Fresh]),
            ("NOT_REENTRANT", "parked-get", &[NoUseAfterFree]),
            ("SKIPS_A_THREAD", "every-thread", &[NoUseAfterFree]),
        ],
    );
    assert_caught("SIGNALS", HUNT, &[("BARE_PC", "parked", &[NoUseAfterFree])]);
}

#[test]
#[cfg(target_arch = "x86_64")]
fn catches_races_of_one_instruction() {
    assert_caught(
        "EPOCHS",
        HUNT,
        &[
            ("MASK_FIRST", "stepped-writer", &[InBounds]),
            ("KEY_FIRST", "stepped-writer", &[RightValue]),
            ("PUBLISHED_DIRTY", "stepped-writer", &[RightValue]),
            ("BUCKETS_READ_FIRST", "parked", &[InBounds]),
            ("SHRINKS", "parked", &[InBounds]),
            ("FILL_UNLOCKED", "two-writers", &[FillsOnce, RightValue]),
            ("PROBE_UNLOCKED", "two-writers", &[FillsOnce, RightValue]),
            ("CLEAR_UNLOCKED", "two-writers", &[Fresh, InBounds]),
            ("TIMED_GRACE", "silent-reader", &[NoUseAfterFree]),
        ],
    );
    assert_caught(
        "SIGNALS",
        HUNT,
        &[
            ("RANGE_SHORT", "descheduled", &[NoUseAfterFree]),
            ("SILENCE_IS_CONSENT", "silent-reader", &[NoUseAfterFree]),
        ],
    );
}

#[test]
#[cfg(target_arch = "x86_64")]
fn steps_into_a_restartable_sequence() {
    if cache_core::configure(cache_core::Reclaim::Rseq).is_err() {
        return eprintln!("skipped: rseq does not work here");
    }
    assert_caught("RSEQ", HUNT, &[("RANGE_SHORT", "parked", &[NoUseAfterFree])]);
    let barriers = ["BARRIER_ONLY_FENCES", "BARRIER_UNREGISTERED", "NO_BARRIER"];
    assert_caught(
        "RSEQ",
        NO_TIME,
        &barriers.map(|bug| (bug, "running-reader", &[NoUseAfterFree][..])),
    );
    let arguments = "parked parked-get descheduled running-reader --seconds 1";
    let report = stress(&cache("DESIGN=RSEQ"), arguments).expect(0);
    assert!(report.checks[3].counters["held_in_sequence"] > 0);
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_reused_slot_is_caught_with_no_time_to_search() {
    assert_caught("EPOCHS", NO_TIME, &[("WIPES_IN_PLACE", "slot-reuse", &[RightValue])]);
    for (choices, scenario) in [
        ("VERSION_BITS=0 SLOTS=512", "slot-reuse"),
        ("VERSION_BITS=0 VALUE_FIRST", "slot-reuse"),
        ("VERSION_BITS=8", "wraparound"),
        ("VERSION_BITS=8 PER_SLOT SLOTS=64", "wraparound"),
        ("VERSION_BITS=16 PER_SLOT", "wraparound"),
    ] {
        println!("{choices}");
        let library = variant("versions.c", choices);
        let report = stress(&library, &format!("{scenario} {NO_TIME}")).expect(1);
        assert_eq!(report.checks[0].failure.as_ref().unwrap().property, RightValue);
    }
    let sound = variant("versions.c", "PER_SLOT");
    let report = stress(&sound, &format!("slot-reuse wraparound many-clears {NO_TIME}")).expect(0);
    assert_eq!(report.checks[2].counters["most_clears_under_a_reader"], 65_536);
}

#[test]
fn catches_entries_that_return_when_a_stamp_wraps() {
    for choices in ["ERA_BITS=8", "ERA_BITS=16"] {
        let library = variant("versions.c", choices);
        let report = stress(&library, &format!("many-clears {NO_TIME}")).expect(1);
        assert_eq!(report.checks[0].failure.as_ref().unwrap().property, Fresh, "{choices}");
    }
}

#[test]
fn guards_every_spelling_of_new() {
    if Command::new("c++").arg("--version").output().is_err() {
        return eprintln!("skipped: there is no C++ compiler, c++");
    }
    let library = compile_with("c++", "new.cpp", "new", &["-std=c++17".into()]);
    let with = |spelling: &str, bug: &str| {
        let mut command = command(&format!("growth {NO_TIME}"));
        run(command.env("SPELLING", spelling).env("PLANTED", bug).arg("--library").arg(&library))
    };
    for spelling in (0..8).map(|number| number.to_string()) {
        println!("spelling {spelling}");
        with(&spelling, "NONE").expect(0);
        for (bug, property) in [("READS_FREED", NoUseAfterFree), ("READS_PAST_END", InBounds)] {
            let report = with(&spelling, bug).expect(1);
            assert_eq!(report.checks[0].failure.as_ref().unwrap().property, property, "{bug}");
        }
    }
}

#[test]
fn catches_leaks() {
    assert_caught(
        "EPOCHS",
        "--seconds 0.5",
        &[
            ("NEVER_FREES", "one-thread", &[Frees]),
            ("LEAKS_QUIETLY", "flat-memory", &[Frees]),
            ("FREE_LEAKS", "cache-lives", &[Frees]),
            #[cfg(target_arch = "x86_64")]
            ("LEAKS_WHEN_HELD_BACK", "held-back", &[Frees]),
        ],
    );
}

#[test]
fn a_hang_is_a_violation_and_ends_the_run() {
    let report = stress(&cache("PLANTED=UNBOUNDED_PROBE"), "--seconds 1").expect(1);
    assert_eq!(report.checks[0].failure.as_ref().unwrap().property, Terminates);
    assert_eq!(names_with(&report, Verdict::Inconclusive).len(), report.checks.len() - 1);
}

#[test]
fn sound_designs_pass() {
    for design in [
        "DESIGN=MUTEX",
        "DESIGN=MASKED TABLES=DROPPING",
        "DESIGN=COUNTER TABLES=MAPPED",
        "DESIGN=WAITING TABLES=LATE",
    ] {
        println!("{design}");
        stress(&cache(design), "--seconds 1").expect(0);
    }
}

#[test]
fn a_failure_beyond_the_interface_is_a_skip_that_says_so() {
    let library = cache("DESIGN=SIGNALS");
    let arguments = "stalls parked parked-nodefer descheduled handler-reset --seconds 1";
    let report = stress(&library, arguments).expect(0);
    assert_eq!(names_with(&report, Verdict::Skipped), ["handler-reset"]);
    assert!(report.checks[4].note.as_ref().unwrap().contains("crashed with signal"));
    stress(&library, "handler-reset --seconds 0.1 --strict").expect(3);
}

#[test]
fn libmcache_copes_with_copies_dlclose_and_held_readers() {
    let library = std::env::current_exe().unwrap().with_file_name("libmcache.so");
    for reclaim in ["auto", "signal"] {
        for arguments in [
            "arguments parked-get two-copies dlclose --seconds 0.6 --strict",
            "slot-reuse running-reader --seconds 0.1",
        ] {
            let mut command = command(arguments);
            run(command.env("MCACHE_RECLAIM", reclaim).arg("--library").arg(&library)).expect(0);
        }
    }
}

#[test]
fn an_unusable_library_is_named_with_the_cause() {
    let partial = compile("partial", &["-Dmcache_clear=some_other_name".into()]);
    stress(&partial, "").expect_refusal("partial.so: it lacks the function mcache_clear");
    stress("Cargo.toml".as_ref(), "").expect_refusal("Cargo.toml: invalid ELF header");
    stress(&cache("DESIGN=COUNTER"), "page-fault").expect_refusal("only for cache-core");
    run(&mut command("dlclose")).expect_refusal("dlclose needs --library");
}
