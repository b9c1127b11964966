//! What the runner makes of children that finish, crash, hang or leave processes behind.

use std::io::{BufRead, BufReader, Read, Write};
use std::time::Duration;
use suite_common::harness::{self, Job, Lost, Runner, in_child};
use suite_common::report::{Check, Engine, Failure, Property, Search, Verdict};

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
    a_time_limit_ends_the_run_and_stalls_do_not_starve_other_engines();
    a_violation_is_printed_while_the_other_jobs_run();
    a_violation_shortens_the_limit();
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

fn stall(engine: Engine) -> Job {
    Job { engine, ..job("stall", Duration::MAX, || hang()) }
}

fn violation() -> Job {
    job("broken", PATIENCE, || Check::failed(1, Failure::new(Property::Finds, "It missed.")))
}

/// In their own order, the stalls alone would take the whole limit.
fn a_time_limit_ends_the_run_and_stalls_do_not_starve_other_engines() {
    let mut jobs: Vec<Job> = (0..100).map(|_| stall(Engine::Loom)).collect();
    jobs.push(job("sound", PATIENCE, || Check::passed(1, Search::Complete)));
    let checks = Runner::new(Some(Duration::from_secs(3))).run(&jobs, 1);
    assert_eq!(checks[100].verdict, Verdict::Pass);
    assert!(checks[..100].iter().all(|check| check.verdict == Verdict::Inconclusive));
    assert!(checks[0].note.as_ref().unwrap().contains("outran its share"));
    assert!(checks[99].note.as_ref().unwrap().contains("the time limit was reached"));
}

/// The second job never ends, so the first's words can have come only in mid-run.
fn a_violation_is_printed_while_the_other_jobs_run() {
    let said = in_child(PATIENCE, || {
        let (reader, writer) = std::io::pipe().unwrap();
        // SAFETY: this process has one thread.
        if unsafe { nix::unistd::fork() }.unwrap().is_child() {
            nix::unistd::dup2_stdout(&writer).unwrap();
            Runner::new(None).run(&[violation(), stall(Engine::Loom)], 1);
        }
        BufReader::new(reader).lines().take(2).map(Result::unwrap).collect::<Vec<_>>()
    });
    let said = said.unwrap().concat();
    assert!(said.contains("FOUND broken [step]") && said.ends_with("finds: It missed."), "{said}");
}

fn a_violation_shortens_the_limit() {
    let notes = in_child(PATIENCE, || {
        let jobs: Vec<Job> =
            [violation()].into_iter().chain((0..20).map(|_| stall(Engine::Loom))).collect();
        Runner::new(Some(Duration::from_secs(4))).run(&jobs, 1).pop().unwrap().note
    });
    assert!(notes.unwrap().unwrap().contains("since it had found a violation"));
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
