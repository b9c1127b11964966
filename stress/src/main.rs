//! `cache-stress`: native stress and trace replay.

mod cli;

use cache_core::profile;
use cache_stress::scenario;
use cache_stress::trace::{self, Trace};
use clap::Parser;
use cli::{Cli, Command, Stress};
use serde_json::json;
use std::path::Path;
use std::process::ExitCode;
use std::rc::Rc;
use std::time::Duration;
use suite_common::report::{self, Report};
use suite_common::{harness, suggest};

const DEFAULT_BUDGET: Duration = Duration::from_secs(10);

fn main() -> ExitCode {
    run(&Cli::parse()).unwrap_or_else(report::refuse)
}

fn run(cli: &Cli) -> Result<ExitCode, String> {
    if cli.command.is_some() && cli.stress != Stress::default() {
        return Err(
            "scenarios, --seconds, --seed, --library and --shard do not go with a command".into()
        );
    }
    cli.output.check()?;
    let mut report = match &cli.command {
        Some(Command::List) => return list(cli),
        Some(Command::Trace { file }) => replay(cli, file.as_deref())?,
        None => stress(cli)?,
    };
    report.not_checked.push(
        "Schedules and reorderings that did not happen on this machine: cache-verify's models search those."
            .into(),
    );
    Ok(cli.output.conclude(report))
}

fn stress(cli: &Cli) -> Result<Report, String> {
    // A mistyped command looks like a scenario.
    let known: Vec<&str> = scenario::list().iter().map(|(name, _)| *name).collect();
    if let Some(word) = cli.stress.scenarios.iter().find(|word| !known.contains(&word.as_str())) {
        let names = known.iter().chain(&["list", "trace"]);
        return Err(suggest::unknown("scenario or command", word, names));
    }
    let settings = scenario::Settings {
        names: cli.stress.scenarios.clone(),
        seconds: cli.stress.seconds.unwrap_or(DEFAULT_BUDGET),
        most_patience: None,
        threads: cli.threads,
        seed: cli.stress.seed.unwrap_or_else(harness::fresh_seed),
        library: cli.stress.library.clone(),
        backends: vec![harness::reclaim_setting()?],
        profiles: Vec::from_iter(cli.profile.clone()),
        shard: cli.stress.shard,
    };
    let checks = harness::Runner::new(None).run(&scenario::jobs(&settings)?, 1);
    let command = match &settings.library {
        Some(library) => format!("cache-stress --library {}", library.display()),
        None => "cache-stress".into(),
    };
    Ok(Report {
        seed: Some(settings.seed),
        budget: Some(format!("{} s", settings.seconds.as_secs_f64())),
        shard: settings.shard,
        ..Report::new(command, checks)
    })
}

fn replay(cli: &Cli, file: Option<&Path>) -> Result<Report, String> {
    let default = trace::Settings::default();
    let settings = trace::Settings {
        profile: cli.profile.clone().unwrap_or(default.profile),
        threads: cli.threads.unwrap_or(default.threads),
        reclaim: harness::reclaim_setting()?,
    };
    let trace = file.map_or_else(|| Ok(Trace::embedded()), Trace::open)?;
    let job = trace::job(&Rc::new(trace), &settings)?;
    Ok(Report::new("cache-stress trace", harness::run(&[job], 1)))
}

fn list(cli: &Cli) -> Result<ExitCode, String> {
    if cli.output.junit.is_some() || cli.output.html.is_some() {
        return Err("list gives no verdict, so it writes only --json".into());
    }
    let scenarios = scenario::list();
    if let Some(path) = &cli.output.json {
        let entry = |(name, about): &(&str, &str)| json!({"name": name, "about": about});
        let scenarios: Vec<_> = scenarios.iter().map(entry).collect();
        let json =
            json!({"format": report::FORMAT, "scenarios": scenarios, "profiles": profile::NAMES});
        report::write_file(path, &format!("{json:#}\n"))?;
    }
    let width = scenarios.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let rows: String =
        scenarios.iter().map(|(name, about)| format!("  {name:width$}  {about}\n")).collect();
    report::print(&format!("Scenarios:\n{rows}\nProfiles:\n  {}\n", profile::NAMES.join("\n  ")));
    Ok(ExitCode::SUCCESS)
}
