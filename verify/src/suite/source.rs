//! The commands that take `--source`.

use std::process::ExitCode;
use std::time::Duration;

use suite_common::report::{Check, Output, Report};

use crate::cli::Effort;
use crate::source::{self, NOT_CHECKED, Options, Source, Token};

fn limit(effort: &Effort) -> Option<Duration> {
    effort.time_limit.map(|seconds| Duration::from_secs(seconds.get().into()))
}

fn conclude(command: &str, checks: Vec<Check>, effort: &Effort, output: &Output) -> ExitCode {
    output.conclude(Report {
        seed: Some(effort.seed),
        budget: Some(effort.budget.name().to_owned()),
        shard: effort.shard,
        not_checked: NOT_CHECKED.map(str::to_owned).to_vec(),
        ..Report::new(command, checks)
    })
}

pub fn check(
    options: &Options,
    filter: Option<String>,
    effort: &Effort,
    output: &Output,
) -> Result<ExitCode, String> {
    let source = Source::new(options, effort.budget, effort.seed, limit(effort))?;
    let checks = source.check(&|jobs| super::select(jobs, filter.as_deref(), effort.shard))?;
    Ok(conclude("cache-verify --source", checks, effort, output))
}

pub fn barriers(
    options: &Options,
    filter: Option<String>,
    effort: &Effort,
    output: &Output,
) -> Result<ExitCode, String> {
    let source = Source::new(options, effort.budget, effort.seed, limit(effort))?;
    let checks = source.barriers(&|jobs| super::select(jobs, filter.as_deref(), effort.shard))?;
    Ok(conclude("cache-verify barriers --source", checks, effort, output))
}

pub fn replay(token: Token, effort: &Effort, output: &Output) -> Result<ExitCode, String> {
    Ok(output.conclude(Report::new("cache-verify replay", source::replay(token, limit(effort))?)))
}
