//! The one report type of both programs, and its renderings.

mod check;
mod host;
mod merge;
mod names;
mod output;
mod render;
mod shard;

pub use check::{Catch, Check, Failure, Search, Step};
pub use host::Host;
pub use merge::{Run, merge};
pub use names::{Engine, Property, Verdict};
pub use output::{Output, check_writable, print, refuse, write_file};
pub use shard::Shard;

use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// Fields may be added within a format; none may change its meaning.
pub const FORMAT: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub format: u32,
    pub verdict: Verdict,
    /// The program and its subcommand, without options: "cache-verify mutants".
    #[serde(default)]
    pub command: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub budget: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shard: Option<Shard>,
    #[serde(default)]
    pub hosts: Vec<Host>,
    /// What a pass says nothing about.
    #[serde(default)]
    pub not_checked: Vec<String>,
    /// The part of that which another machine or a wider run would check, in a line.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub not_checked_here: Option<String>,
    /// What should be here and is not. Any entry rules out a pass.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<String>,
    /// In a merged report, what it was made from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub runs: Vec<Run>,
    pub checks: Vec<Check>,
}

impl Report {
    /// A report of `checks` that ran on this machine.
    pub fn new(command: impl Into<String>, checks: Vec<Check>) -> Self {
        let backends: BTreeSet<_> = checks.iter().filter_map(|c| c.backend.clone()).collect();
        let mut report = Self {
            format: FORMAT,
            verdict: Verdict::Inconclusive,
            command: command.into(),
            seed: None,
            budget: None,
            shard: None,
            hosts: vec![Host { backends: backends.into_iter().collect(), ..Host::current() }],
            not_checked: Vec::new(),
            not_checked_here: None,
            missing: Vec::new(),
            runs: Vec::new(),
            checks,
        };
        report.judge(false);
        report
    }

    /// Sets the verdict from the checks. A pass needs at least one check that passed.
    pub fn judge(&mut self, strict: bool) {
        let verdicts = || self.checks.iter().map(|check| check.verdict);
        let skipped = verdicts().filter(|&verdict| verdict == Verdict::Skipped).count();
        if strict && skipped > 0 {
            self.missing.push(format!("--strict allows no skipped check, and found {skipped}"));
        }
        self.verdict = match verdicts().max() {
            Some(Verdict::Fail) => Verdict::Fail,
            Some(Verdict::Pass) if self.missing.is_empty() => Verdict::Pass,
            _ => Verdict::Inconclusive,
        };
    }
}
