//! The command line.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::Duration;

use cache_core::seam::Site;
use clap::{Args, Parser, Subcommand};
use suite_common::report::{Output, Shard};

use crate::models::explore::{Budget, Token, parse_change};
use crate::show::parse_key;
use crate::source;

const AFTER_HELP: &str = "\
Examples:
  cache-verify                               every engine on every property
  cache-verify --source my_cache.c           model-check your own C or C++
  cache-verify grow-vs-read                  the checks whose names contain this
  cache-verify loom --budget full            one engine, on every profile
  cache-verify mutants --html mutants.html   would the suite catch a bug?
  cache-verify try publish-mask=relaxed      would this change be safe?
  cache-verify show --profile objc4-818-arm64 0x10 0x20 0x30

Exit status: 0 all holds, 1 a violation, 2 bad usage or input, 3 inconclusive.";

/// Verifies the mcache method cache with model checkers, machine-code checks and native stress
#[derive(Parser)]
#[command(version, after_help = AFTER_HELP)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// An engine, a property, or part of a check's name
    pub filter: Option<String>,
    /// Check the readers in this program or library instead, with binary and litmus
    #[arg(long, value_name = "PATH")]
    pub inspect: Option<PathBuf>,
    #[command(flatten)]
    pub effort: Effort,
    #[command(flatten)]
    pub source: source::Options,
    #[command(flatten)]
    pub output: Output,
}

#[derive(Args)]
pub struct Effort {
    /// How hard to search
    #[arg(long, value_enum, default_value = "quick", global = true)]
    pub budget: Budget,
    /// Run only part K of N
    #[arg(long, value_name = "K/N", global = true)]
    pub shard: Option<Shard>,
    /// Seeds shuttle's schedules and the stress workloads
    #[arg(long, value_name = "N", default_value_t = 1, global = true)]
    pub seed: u64,
    /// Stop after this long, leaving the rest inconclusive [default at the quick budget: 110; with --source, 300, or 45 for a main]
    #[arg(long, value_name = "SECONDS", global = true)]
    pub time_limit: Option<NonZeroU32>,
}

impl Effort {
    pub fn time_limit(&self) -> Option<Duration> {
        let seconds = self.time_limit.map(u32::from).or(self.budget.pick(Some(110), None, None));
        seconds.map(|seconds| Duration::from_secs(seconds.into()))
    }
}

#[derive(Clone)]
pub enum AnyToken {
    Model(Token),
    Source(source::Token),
}

fn parse_token(text: &str) -> Result<AnyToken, String> {
    if text.trim_start().starts_with(source::Token::PREFIX) {
        text.parse().map(AnyToken::Source)
    } else {
        text.parse().map(AnyToken::Model)
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// List the checks, the sites and the mutants
    List,
    /// Plant each bug, and see that it is caught for the right reason
    #[command(after_help = "Example:\n  cache-verify mutants nested-handler")]
    Mutants {
        /// Part of a mutant's name
        filter: Option<String>,
    },
    /// Weaken each ordering in turn, and show the failure that makes it necessary
    #[command(after_help = "Example:\n  cache-verify barriers read-key")]
    Barriers {
        /// Part of a site's name
        filter: Option<String>,
    },
    /// Run the loom models with some orderings changed
    #[command(after_help = "Example:\n  cache-verify try read-mask=relaxed publish-mask=seqcst")]
    Try {
        /// A site from `list`, and relaxed, acquire, release, acqrel or seqcst
        #[arg(value_name = "SITE=ORDERING", required = true, value_parser = parse_change)]
        changes: Vec<(Site, Ordering)>,
    },
    /// Run one model failure again
    Replay {
        /// The token that the failure printed
        #[arg(value_parser = parse_token)]
        token: AnyToken,
    },
    /// Join the reports of shards and architectures
    #[command(
        after_help = "Example:\n  cache-verify merge --expect 4 shard-*.json --html all.html"
    )]
    Merge {
        #[arg(value_name = "REPORT", required = true)]
        reports: Vec<PathBuf>,
        /// With fewer reports than this, the result is inconclusive
        #[arg(long, value_name = "N")]
        expect: Option<usize>,
    },
    /// Draw the table after each insert
    #[command(after_help = "Example:\n  cache-verify show --profile objc4-756-arm64 4 8 3")]
    Show {
        /// "default", or one of Apple's, such as objc4-818-arm64
        #[arg(long, value_name = "NAME", default_value = "default")]
        profile: String,
        /// Decimal, or hexadecimal after 0x
        #[arg(value_name = "KEY", required = true, value_parser = parse_key)]
        keys: Vec<NonZeroUsize>,
    },
}
