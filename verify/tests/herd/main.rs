//! The exhaustive search against herd7's `rc11.cat`, on generated programs: `ci/rc11` runs it.
//!
//! For each program the two must agree on whether it has a race. If it has none, they must agree on
//! the final states, and on the number of executions.

mod interpreter;
mod litmus;

use std::collections::BTreeSet;
use std::process::Command;

use cache_verify::rc11::{Limits, exhaust};
use interpreter::Interpreter;
use litmus::Litmus;

#[derive(Debug, PartialEq)]
enum Verdict {
    Racy,
    Clean { states: BTreeSet<BTreeSet<String>>, executions: u64 },
}

fn ours(litmus: &Litmus) -> Verdict {
    let mut interpreter = Interpreter::new(litmus);
    let outcome = exhaust(&mut interpreter, Limits::NONE);
    assert!(outcome.cut_short.is_none());
    match outcome.failure {
        Some(_) => Verdict::Racy,
        None => Verdict::Clean { states: interpreter.states, executions: outcome.executions },
    }
}

fn herds(herd: &str, batch: &[Litmus]) -> Vec<Verdict> {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(herd);
    command.args(["-model", "rc11.cat"]);
    for (index, litmus) in batch.iter().enumerate() {
        let file = folder.path().join(format!("{index}.litmus"));
        std::fs::write(&file, litmus.to_string()).unwrap();
        command.arg(file);
    }
    let output = command.output().expect("HERD7 names herd7");
    let verdicts: Vec<_> =
        String::from_utf8_lossy(&output.stdout).split("Test ").skip(1).map(read).collect();
    assert_eq!(verdicts.len(), batch.len(), "{}", String::from_utf8_lossy(&output.stderr));
    verdicts
}

fn read(block: &str) -> Verdict {
    if block.contains("Undef") {
        return Verdict::Racy;
    }
    let state = |line: &str| {
        line.split_whitespace().map(|part| part.replace(['[', ']', ';'], "")).collect()
    };
    let counts = block.lines().find(|line| line.starts_with("Positive")).expect("herd7 counts");
    Verdict::Clean {
        states: block.lines().filter(|line| line.ends_with(';')).map(state).collect(),
        executions: counts.split(' ').filter_map(|word| word.parse::<u64>().ok()).sum(),
    }
}

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |text| text.parse().expect("it is a number"))
}

#[test]
#[ignore = "needs herd7: run ci/rc11"]
fn the_search_finds_what_herd7_allows() {
    let herd = std::env::var("HERD7").expect("HERD7 names herd7");
    let first = setting("RC11_SEED", 0);
    let programs: Vec<_> =
        (first..first + setting("RC11_PROGRAMS", 2000)).map(Litmus::generate).collect();
    let (mut racy, mut total) = (0, 0);
    let share =
        programs.len().div_ceil(std::thread::available_parallelism().map_or(1, usize::from));
    let verdicts: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> =
            programs.chunks(share).map(|batch| scope.spawn(|| herds(&herd, batch))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    for (litmus, expected) in programs.iter().zip(verdicts) {
        assert_eq!(ours(litmus), expected, "ours is on the left, for\n{litmus}");
        match expected {
            Verdict::Racy => racy += 1,
            Verdict::Clean { executions, .. } => total += executions,
        }
    }
    println!(
        "{} programs agree: {racy} race, and the rest have {total} executions",
        programs.len()
    );
    assert!(racy > 0 && racy < programs.len() / 4);
}
