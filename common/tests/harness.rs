//! What the runner makes of children that finish, crash, hang or leave processes behind.

use std::io::{Read, Write};
use std::time::Duration;
use suite_common::harness::{self, Job, Lost, in_child};
use suite_common::report::{Check, Engine, Property, Search, Verdict};

const PATIENCE: Duration = Duration::from_secs(120);

fn job(name: &str, timeout: Duration, run: impl Fn() -> Check + 'static) -> Job {
    Job::new(name, Engine::Step, &[Property::Finds, Property::NoUseAfterFree], timeout, run)
}

fn hang() -> ! {
    loop {
        nix::unistd::pause();
    }
}

/// One test, because a fork would inherit any lock that another test's thread held.
#[test]
fn the_runner() {
    results_come_back_labelled_and_in_order();
    a_crash_or_a_hang_is_a_violation_unless_the_job_says_otherwise();
    children_nest();
    descendants_die_even_when_their_owner_is_killed();
}

fn results_come_back_labelled_and_in_order() {
    let long = "x".repeat(3 << 20);
    let note = long.clone();
    let jobs = [
        job("long", PATIENCE, move || Check::passed(1, Search::Complete).with_note(&note)),
        job("deep", PATIENCE, || {
            std::thread::spawn(|| harness::finish(Check::passed(2, Search::Sampled)));
            hang()
        }),
    ];
    let checks = harness::run(&jobs, 2);
    let seen: Vec<_> = checks.iter().map(|c| (&*c.name, c.engine, c.executions)).collect();
    assert_eq!(seen, [("long", Engine::Step, 1), ("deep", Engine::Step, 2)]);
    assert!(checks[0].note == Some(long));
}

fn a_crash_or_a_hang_is_a_violation_unless_the_job_says_otherwise() {
    let native = || {
        [
            job("abort", PATIENCE, || {
                std::io::stderr().write_all(b"last words").unwrap();
                std::process::abort()
            }),
            job("exit", PATIENCE, || std::process::exit(0)),
            job("hang", Duration::from_millis(50), || hang()),
        ]
    };
    let checks = harness::run(&native().map(|job| job.with_repeat("again")), 3);
    let failures: Vec<_> = checks.iter().map(|check| check.failure.as_ref().unwrap()).collect();
    let properties: Vec<_> = failures.iter().map(|failure| failure.property).collect();
    assert_eq!(
        properties,
        [Property::NoUseAfterFree, Property::NoUseAfterFree, Property::Terminates]
    );
    assert!(failures[0].summary.contains("SIGABRT"));
    assert_eq!(failures[0].repeat.as_deref(), Some("again"));
    assert_eq!(checks[0].note.as_deref(), Some("last words"));

    let checks = harness::run(&native().map(Job::crash_is_inconclusive), 1);
    assert!(checks.iter().all(|c| c.verdict == Verdict::Inconclusive && c.failure.is_none()));
    assert!(checks[0].note.as_ref().unwrap().starts_with("crashed for another reason"));
}

fn children_nest() {
    let outer = in_child(PATIENCE, || {
        let crashed = in_child::<u8>(PATIENCE, || std::process::abort());
        (matches!(crashed, Err(Lost::Crashed { .. })), in_child(PATIENCE, || 7).ok())
    });
    assert_eq!(outer.unwrap(), (true, Some(7)));
}

/// The pipe reaches its end only once every process that inherited it is gone.
fn descendants_die_even_when_their_owner_is_killed() {
    let rest = in_child(PATIENCE, || {
        let (mut reader, writer) = std::io::pipe().unwrap();
        let killed = in_child::<()>(PATIENCE, || {
            let owner = nix::unistd::getpid();
            let _ = in_child::<()>(PATIENCE, || {
                // SAFETY: this process has one thread.
                if unsafe { nix::unistd::fork() }.unwrap().is_child() {
                    (&writer).write_all(b"alive").unwrap();
                    nix::sys::signal::kill(owner, nix::sys::signal::SIGKILL).unwrap();
                }
                hang()
            });
        });
        assert!(killed.is_err());
        drop(writer);
        let mut rest = String::new();
        reader.read_to_string(&mut rest).unwrap();
        rest
    });
    assert_eq!(rest.unwrap(), "alive");
}
