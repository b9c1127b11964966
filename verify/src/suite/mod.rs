//! The main job: every engine on every property.

pub mod machine;
mod machine_mutants;
pub mod mutants;
mod native;
pub mod source;

use std::time::Duration;

use suite_common::harness::{self, Job, Runner};
use suite_common::report::{Check, Engine, Shard};
use suite_common::suggest;

use crate::models::explore::{self, Budget, Fault};
use crate::{contract, kernel};

/// The share of a time limit that the searches may not use.
const KEPT_FOR_STRESS: f64 = 0.3;

fn ran(engine: Engine, check: &Check) -> bool {
    let caught = check.catches.iter().flatten().any(|catch| catch.engine == engine);
    check.engine == engine || caught || check.missed_by.contains(&engine)
}

/// What another machine or a wider run would add to these checks.
pub fn not_checked_here(checks: &[Check]) -> String {
    let other = if cfg!(target_arch = "x86_64") { "arm64" } else { "x86_64" };
    let is_idle = |engine: &&Engine| !checks.iter().any(|check| ran(**engine, check));
    let idle = Engine::ALL.iter().filter(is_idle).map(|engine| format!(", {engine}"));
    format!(
        "running on {other} hardware, and Rust as compiled for it{}.",
        idle.collect::<String>().replacen(',', "; the engines", 1)
    )
}

/// What a pass of these checks says nothing about.
pub fn not_checked(checks: &[Check]) -> Vec<String> {
    let limit = |engine: Engine| match engine {
        _ if !checks.iter().any(|check| ran(engine, check)) => "did not run",
        Engine::Loom => "runs the reader's portable twin on small tables, with no load buffering",
        Engine::Shuttle => "is sequentially consistent, so it sees no weak ordering",
        Engine::Stress => "samples schedules, with only the reordering that this CPU does",
        Engine::Trace => "replays one program's sends",
        Engine::Step => "stops one reader, once in each lookup",
        Engine::Binary => "reads only the readers in the file that it was given",
        Engine::Contract => "runs one thread, on the keys that we chose",
        Engine::Kernel => "departs from a plain run twice at most, on a kernel as we understand it",
        Engine::Host => "tries the hosts that we thought of, on this kernel and C library",
        Engine::Litmus => "covers two threads, and no system call or signal",
        Engine::Rc11 => {
            "has no load buffering, and takes the orderings in the source at their word"
        }
    };
    Engine::ALL.iter().map(|&engine| format!("{engine} {}.", limit(engine))).collect()
}

pub fn jobs(budget: Budget, seed: u64) -> Result<Vec<Job>, String> {
    let models = budget.model_checks(seed).into_iter().map(|check| check.job(Fault::None));
    let mut jobs: Vec<Job> = mutants::canaries(seed).chain(contract::jobs()).collect();
    jobs.extend(kernel::jobs(budget.pick(400, 30_000, 3_000_000), seed));
    jobs.extend(models.chain(native::jobs(budget, seed)?));
    Ok(jobs)
}

/// Keeps the jobs of the engine or property that `filter` names, or else those whose names hold it.
pub fn select(
    mut jobs: Vec<Job>,
    filter: Option<&str>,
    shard: Option<Shard>,
) -> Result<Vec<Job>, String> {
    if let Some(filter) = filter {
        let is_kind = |job: &Job| {
            job.engine.name() == filter || job.properties.iter().any(|p| p.name() == filter)
        };
        let by_kind = jobs.iter().any(is_kind);
        let matches = |job: &Job| if by_kind { is_kind(job) } else { job.name.contains(filter) };
        if !jobs.iter().any(matches) {
            let names = jobs
                .iter()
                .flat_map(|job| [job.engine.name(), job.name.split('/').next().unwrap_or("")]);
            return Err(suggest::unknown(
                "check",
                filter,
                names.collect::<std::collections::BTreeSet<_>>(),
            ));
        }
        jobs.retain(matches);
    }
    Ok(deal(jobs, shard))
}

pub fn deal<T>(all: Vec<T>, shard: Option<Shard>) -> Vec<T> {
    match shard {
        Some(shard) => shard.select(all),
        None => all,
    }
}

/// Searches share the cores. Stress needs them all to itself, for its threads to really race.
pub fn run(jobs: Vec<Job>, time_limit: Option<Duration>) -> Vec<Check> {
    let (racing, searching): (Vec<Job>, Vec<Job>) =
        jobs.into_iter().partition(|job| matches!(job.engine, Engine::Stress | Engine::Trace));
    let mut runner = Runner::new(time_limit);
    let kept = if racing.is_empty() { 0.0 } else { KEPT_FOR_STRESS };
    let mut checks = runner.run_leaving(kept, &searching, harness::cores());
    explore::compare(&mut checks);
    checks.extend(runner.run(&racing, 1));
    checks
}
