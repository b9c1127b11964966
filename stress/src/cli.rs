//! The command line.

use clap::builder::RangedU64ValueParser;
use clap::{Args, Parser, Subcommand};
use std::path::PathBuf;
use std::time::Duration;
use suite_common::report::{Output, Shard};

const MOST_THREADS: u64 = 1024;
const MOST_SECONDS: f64 = 1e7;

const EXAMPLES: &str = "\
Examples:
  cache-stress                                     Every scenario, under both back ends
  MCACHE_RECLAIM=signal cache-stress --seconds 600 One back end, for ten minutes
  cache-stress --library ./libmine.so --seconds 20 Another implementation of the C interface
  cache-stress --shard 2/4 --json 2.json           A quarter, for `cache-verify merge`
  cache-stress list                                The scenarios' names
  cache-stress trace app.trace.gz                  Replay recorded sends

Exit status: 0 all holds, 1 a violation, 2 bad usage or input, 3 inconclusive.";

const TRACE_EXAMPLES: &str = "\
A trace has one record a line:
  class  NAME SUPERCLASS      \"-\" for a root
  method CLASS SELECTOR IMP   defines or replaces a method
  send   CLASS SELECTOR IMP   the lookup must give IMP

Examples:
  cache-stress trace
  cache-stress trace app.trace.gz --profile objc4-818-arm64
  ./record-sends | cache-stress trace - --threads 8";

/// Stresses the real method cache with racing threads and hostile host processes
#[derive(Parser)]
#[command(version, after_help = EXAMPLES, override_usage = "cache-stress [OPTIONS] [SCENARIO]...\n       cache-stress <COMMAND>")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub stress: Stress,
    /// How many threads read
    #[arg(long, value_name = "N", global = true, allow_negative_numbers = true,
        value_parser = RangedU64ValueParser::<usize>::new().range(1..=MOST_THREADS))]
    pub threads: Option<usize>,
    /// Use only this table profile; `list` names them
    #[arg(long, value_name = "NAME", global = true)]
    pub profile: Option<String>,
    #[command(flatten)]
    pub output: Output,
}

#[derive(Args, Default, PartialEq)]
pub struct Stress {
    /// The scenarios to run [default: all]
    #[arg(value_name = "SCENARIO")]
    pub scenarios: Vec<String>,
    /// The whole run's budget [default: 10]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = seconds)]
    pub seconds: Option<Duration>,
    /// Seeds the workloads' choices [default: a fresh one, which the report records]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Test this shared library in place of cache-core. Its code is run
    #[arg(long, value_name = "PATH", conflicts_with = "profile")]
    pub library: Option<PathBuf>,
    /// Run part K of N
    #[arg(long, value_name = "K/N")]
    pub shard: Option<Shard>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Name the scenarios and the profiles
    List,
    /// Replay a trace on several threads, and check every answer
    #[command(after_help = TRACE_EXAMPLES)]
    Trace {
        /// Plain or gzipped; - is standard input [default: a built-in recording of plparse]
        file: Option<PathBuf>,
    },
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|&seconds| 0.0 < seconds && seconds <= MOST_SECONDS);
    seconds
        .map(Duration::from_secs_f64)
        .ok_or(format!("expected a number above 0, up to {MOST_SECONDS}"))
}
