//! `cache-verify`: the suite that checks mcache, and shows that it would notice a bug.
#![doc(hidden)]

mod binary;
mod cli;
mod contract;
mod hosts;
mod interpret;
mod kernel;
mod list;
mod litmus;
mod machine;
mod models;
pub mod rc11;
mod show;
mod source;
mod step;
mod suite;

use std::process::ExitCode;

use clap::Parser;
use suite_common::harness::{self, Job};
use suite_common::report::{self, Check, Engine, Output, Report};
use suite_common::suggest;

use cli::{AnyToken, Cli, Command, Effort};
use models::barriers;
use models::explore::TIMEOUT;
use suite::mutants;

/// The whole program. This library is not a stable API.
pub fn main() -> ExitCode {
    ignore_the_checkers_settings();
    run(Cli::parse()).unwrap_or_else(report::refuse)
}

/// loom and shuttle take seeds and limits from the environment, which would override the options.
fn ignore_the_checkers_settings() {
    for (name, _) in std::env::vars_os() {
        if [&b"LOOM_"[..], b"SHUTTLE_"].iter().any(|own| name.as_encoded_bytes().starts_with(own)) {
            // SAFETY: the program has one thread yet.
            unsafe { std::env::remove_var(name) };
        }
    }
}

fn run(Cli { command, filter, inspect, effort, source, output }: Cli) -> Result<ExitCode, String> {
    output.check()?;
    if command.is_some() && (filter.is_some() || inspect.is_some()) {
        return Err(
            "a filter and --inspect belong to the main job, which takes no subcommand".to_owned()
        );
    }
    if source.is_asked()? {
        return match (command, inspect) {
            (None, None) => suite::source::check(&source, filter, &effort, &output),
            (Some(Command::Barriers { filter }), _) => {
                suite::source::barriers(&source, filter, &effort, &output)
            }
            _ => Err("--source goes only with the main job and with barriers".to_owned()),
        };
    }
    let Effort { budget, shard, seed, .. } = effort;
    let conclude = |command: &str, checks: Vec<Check>| {
        let report = Report {
            seed: Some(seed),
            budget: Some(budget.name().to_owned()),
            shard,
            not_checked_here: Some(suite::not_checked_here(&checks)),
            ..Report::new(command, checks)
        };
        Ok(output.conclude(Report { not_checked: suite::not_checked(&report.checks), ..report }))
    };
    let run = |jobs, filter: Option<String>| {
        suite::select(jobs, filter.as_deref(), shard)
            .map(|jobs| suite::run(jobs, effort.time_limit()))
    };

    match command {
        None => {
            let jobs = inspect.map_or_else(
                || suite::jobs(budget, seed),
                |path| suite::machine::inspect(&path, budget),
            )?;
            conclude("cache-verify", run(jobs, filter)?)
        }
        Some(Command::Mutants { filter }) => {
            let (filter, all) = (filter.unwrap_or_default(), mutants::all(seed));
            let unknown = suggest::unknown("mutant", &filter, all.iter().map(|mutant| mutant.name));
            let chosen: Vec<_> =
                all.into_iter().filter(|mutant| mutant.name.contains(&filter)).collect();
            if chosen.is_empty() {
                return Err(unknown);
            }
            conclude("cache-verify mutants", mutants::hunt(suite::deal(chosen, shard)))
        }
        Some(Command::Barriers { filter }) => conclude(
            "cache-verify barriers",
            run(barriers::jobs().into_iter().chain(kernel::barriers()).collect(), filter)?,
        ),
        Some(Command::Try { changes }) => {
            conclude("cache-verify try", run(barriers::what_if(changes, budget)?, None)?)
        }
        Some(Command::Replay { token: AnyToken::Source(token) }) => {
            suite::source::replay(token, &effort, &output)
        }
        Some(Command::Replay { token: AnyToken::Model(token) }) => {
            let job = Job::new("replay", Engine::Loom, &[], TIMEOUT, move || token.replay());
            let checks = harness::run(&[job.crash_is_inconclusive()], 1);
            Ok(output.conclude(Report::new("cache-verify replay", checks)))
        }
        Some(Command::Merge { reports, expect }) => {
            Ok(output.conclude(report::merge(&reports, expect)?))
        }
        Some(Command::List) => describe(&output, list::list(&suite::jobs(budget, seed)?)),
        Some(Command::Show { profile, keys }) => describe(&output, show::show(&profile, &keys)?),
    }
}

/// Ends a command that gives no verdict.
fn describe(
    output: &Output,
    (text, json): (String, serde_json::Value),
) -> Result<ExitCode, String> {
    if output.junit.is_some() || output.html.is_some() {
        return Err("this command gives no verdict, so it takes --json but not --junit or --html"
            .to_owned());
    }
    if let Some(path) = &output.json {
        report::write_file(path, &format!("{json:#}\n"))?;
    }
    report::print(&text);
    Ok(ExitCode::SUCCESS)
}
