//! Joins the reports of several shards, architectures and back ends.

use super::{FORMAT, Host, Report, Shard, Verdict};
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

/// One of the runs in a merged report.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub command: String,
    pub seed: Option<u64>,
    pub budget: Option<String>,
    pub shard: Option<Shard>,
    pub host: Host,
    /// The names of its checks.
    pub checks: Vec<String>,
}

impl Run {
    pub(super) fn place(&self) -> String {
        let shard = self.shard.map(|shard| format!(", shard {shard}")).unwrap_or_default();
        self.machine() + &shard
    }

    fn machine(&self) -> String {
        let emulated = if self.host.emulated { " emulated" } else { "" };
        format!("{}/{}{emulated}", self.host.architecture, self.host.reclaim)
    }

    /// Shards with the same group make up one whole. Their seeds and kernels may differ.
    fn group(&self) -> String {
        let budget = self.budget.as_ref().map(|budget| format!(" ({budget})")).unwrap_or_default();
        format!("{}{budget} on {}", self.command, self.machine())
    }

    fn repeats(&self, other: &Self) -> bool {
        self == other
            || (self.shard.is_some() && self.shard == other.shard && self.group() == other.group())
    }
}

/// A missing shard makes the result inconclusive, as do fewer than `expect` runs in all.
pub fn merge(paths: &[PathBuf], expect: Option<usize>) -> Result<Report, String> {
    let mut merged = Report { hosts: Vec::new(), ..Report::new("cache-verify merge", Vec::new()) };
    let mut files: Vec<&Path> = Vec::new();
    for path in paths {
        let report = Report::load(path)?;
        for run in runs_of(&report) {
            if let Some(index) = merged.runs.iter().position(|earlier| run.repeats(earlier)) {
                let (first, second) = (files[index].display(), path.display());
                let run = format!("{} on {}", run.command, run.place());
                return Err(format!("{first} and {second} hold the same run: {run}"));
            }
            merged.runs.push(run);
            files.push(path);
        }
        absorb(&mut merged, report, path);
    }
    merged.missing.extend(missing_shards(&merged.runs));
    if let Some(expected) = expect.filter(|&expected| merged.runs.len() < expected) {
        merged.missing.push(format!("expected {expected} reports, and got {}", merged.runs.len()));
    }
    merged.judge(false);
    Ok(merged)
}

impl Report {
    /// Reads a report written by this release or an earlier one.
    pub fn load(path: &Path) -> Result<Self, String> {
        let name = path.display();
        let file = File::open(path).map_err(|error| format!("cannot read {name}: {error}"))?;
        let refusal = |error: serde_json::Error| match error.is_io() {
            true => format!("cannot read {name}: {error}"),
            false => format!("{name} is not a report: {error}"),
        };
        let json: serde_json::Value =
            serde_json::from_reader(BufReader::new(file)).map_err(refusal)?;
        match json["format"].as_u64() {
            None | Some(0) => Err(format!("{name} is not a report: it has no format number")),
            Some(format) if format > FORMAT.into() => Err(format!(
                "{name} is in format {format}, and this release reads up to {FORMAT}: use a newer one"
            )),
            Some(_) => serde_json::from_value(json).map_err(refusal),
        }
    }
}

fn runs_of(report: &Report) -> Vec<Run> {
    if !report.runs.is_empty() {
        return report.runs.clone();
    }
    vec![Run {
        command: report.command.clone(),
        seed: report.seed,
        budget: report.budget.clone(),
        shard: report.shard,
        host: report.hosts.first().cloned().unwrap_or_default(),
        checks: report.checks.iter().map(|check| check.name.clone()).collect(),
    }]
}

fn absorb(merged: &mut Report, mut report: Report, path: &Path) {
    let claimed = report.verdict;
    report.judge(false);
    let is_explained = !report.missing.is_empty()
        || report.checks.iter().any(|check| check.verdict >= claimed.max(report.verdict))
        || (!report.checks.is_empty()
            && report.checks.iter().all(|c| c.verdict == Verdict::Skipped));
    if !is_explained {
        let path = path.display();
        merged
            .missing
            .push(format!("{path} has no check that accounts for its verdict, {claimed}"));
    }

    // Another file may supply a shard that an earlier merge lacked.
    let gaps = missing_shards(&report.runs);
    report.missing.retain(|missing| !gaps.contains(missing));

    let place = runs_of(&report)[0].place();
    for mut check in report.checks {
        check.origin.get_or_insert_with(|| place.clone());
        merged.checks.push(check);
    }
    add_new(&mut merged.hosts, report.hosts);
    add_new(&mut merged.not_checked, report.not_checked);
    add_new(&mut merged.missing, report.missing);
}

fn missing_shards(runs: &[Run]) -> Vec<String> {
    let present: Vec<(String, Shard)> =
        runs.iter().filter_map(|run| Some((run.group(), run.shard?))).collect();
    let mut wholes = Vec::new();
    add_new(&mut wholes, present.iter().map(|(group, shard)| (group, shard.count)));
    wholes
        .into_iter()
        .flat_map(|(group, count)| {
            (1..=count).map(move |index| (group.clone(), Shard { index, count }))
        })
        .filter(|wanted| !present.contains(wanted))
        .map(|(group, shard)| format!("shard {shard} of {group}"))
        .collect()
}

fn add_new<T: PartialEq>(list: &mut Vec<T>, items: impl IntoIterator<Item = T>) {
    for item in items {
        if !list.contains(&item) {
            list.push(item);
        }
    }
}
