//! What a run found, and its renderings.

pub mod chart;
mod section;
mod targets;
pub mod text;

pub use section::Section;

use crate::measure::Series;
use serde::{Deserialize, Serialize};
use std::fs;

#[derive(Serialize, Deserialize)]
pub struct Comparison {
    pub section: Section,
    pub case: String,
    pub series: Vec<Series>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Results {
    pub comparisons: Vec<Comparison>,
    pub notes: Vec<String>,
}

#[derive(Serialize)]
pub struct Report {
    format: u32,
    machine: String,
    backend: String,
    quick: bool,
    targets: Vec<targets::Outcome>,
    #[serde(flatten)]
    results: Results,
}

impl Report {
    pub fn new(mut results: Results, backend: String, quick: bool) -> Self {
        results.comparisons.sort_by_key(|comparison| comparison.section);
        let targets = targets::judge(&results.comparisons);
        Self { format: 1, machine: describe_machine(), backend, quick, targets, results }
    }

    fn conditions(&self) -> String {
        let mode = if self.quick { "; quick mode" } else { "" };
        format!("{}; {} back end{mode}", self.machine, self.backend)
    }
}

fn describe_machine() -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let processors = read("/proc/cpuinfo");
    let model =
        processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    format!(
        "{}, {}, {} cores, Linux {}",
        model.map_or("unnamed processor", |(_, name)| name),
        std::env::consts::ARCH,
        std::thread::available_parallelism().map_or(1, usize::from),
        read("/proc/sys/kernel/osrelease").trim(),
    )
}
