//! One check's result.

use super::{Engine, Property, Verdict};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    pub engine: Engine,
    pub verdict: Verdict,
    pub executions: u64,
    #[serde(default)]
    pub properties: Vec<Property>,
    #[serde(default)]
    pub search: Search,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub counters: BTreeMap<String, u64>,
    /// Why it is inconclusive, how to get a missing tool, or a remark on a pass.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    #[serde(default)]
    pub seconds: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
    /// In a merged report, the run that this check came from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin: Option<String>,
    /// The violation. On a mutant that passed, the one that caught it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
    /// Present exactly when the check is a mutant; empty when it survived.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub catches: Option<Vec<Catch>>,
    /// The engines that ran a mutant and did not catch it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missed_by: Vec<Engine>,
}

/// How much of the space of executions a check covered, from most to least.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Search {
    Complete,
    /// Everything within a bound, such as "3 preemptions".
    Bounded(String),
    #[default]
    Sampled,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    pub property: Property,
    /// One sentence.
    pub summary: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub threads: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Step>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
    /// The command that repeats it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub repeat: Option<String>,
    /// The lines at fault, each as "file:line", the most telling first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub at: Vec<String>,
    /// Changes that were seen to cure it: "line 56: relaxed to release".
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub advice: Vec<String>,
}

/// One row of an interleaving.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Step {
    /// An index into [`Failure::threads`].
    pub thread: usize,
    pub site: String,
    /// What happened, with its values: "load 7 (Acquire)".
    pub text: String,
    /// "file:line".
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The function that holds that line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// The text of that line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    /// For a read, the index of the step whose store it saw.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reads_from: Option<usize>,
    /// The read returned something older than the latest store.
    pub stale: bool,
}

/// How one engine caught a mutant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Catch {
    pub engine: Engine,
    pub check: String,
    pub property: Property,
    pub executions: u64,
}

/// The constructors leave a check unnamed: the runner labels it from its job, or use `named`.
impl Check {
    fn unnamed(verdict: Verdict) -> Self {
        Self {
            name: String::new(),
            engine: Engine::Stress,
            verdict,
            executions: 0,
            properties: Vec::new(),
            search: Search::Sampled,
            counters: BTreeMap::new(),
            note: None,
            seconds: 0.0,
            backend: None,
            origin: None,
            failure: None,
            catches: None,
            missed_by: Vec::new(),
        }
    }

    pub fn passed(executions: u64, search: Search) -> Self {
        Self { executions, search, ..Self::unnamed(Verdict::Pass) }
    }

    pub fn failed(executions: u64, failure: Failure) -> Self {
        Self { executions, failure: Some(failure), ..Self::unnamed(Verdict::Fail) }
    }

    pub fn inconclusive(why: impl Into<String>) -> Self {
        Self::unnamed(Verdict::Inconclusive).with_note(why)
    }

    pub fn skipped(how_to_get_the_tool: impl Into<String>) -> Self {
        Self::unnamed(Verdict::Skipped).with_note(how_to_get_the_tool)
    }

    pub fn named(self, name: impl Into<String>, engine: Engine) -> Self {
        Self { name: name.into(), engine, ..self }
    }

    pub fn with_note(self, note: impl Into<String>) -> Self {
        Self { note: Some(note.into()), ..self }
    }

    pub fn with_backend(self, backend: impl ToString) -> Self {
        Self { backend: Some(backend.to_string()), ..self }
    }

    pub fn with_counters<N: Into<String>>(
        mut self,
        counters: impl IntoIterator<Item = (N, u64)>,
    ) -> Self {
        self.counters.extend(counters.into_iter().map(|(name, count)| (name.into(), count)));
        self
    }

    /// Makes a pass inconclusive if one of these counters is zero: its path was never reached.
    pub fn requiring(self, counters: &[&str]) -> Self {
        let is_zero = |name: &&str| self.counters.get(*name).is_none_or(|&count| count == 0);
        let unreached: Vec<&str> = counters.iter().copied().filter(is_zero).collect();
        if self.verdict != Verdict::Pass || unreached.is_empty() {
            return self;
        }
        let earlier = self.note.as_ref().map(|note| format!("; {note}")).unwrap_or_default();
        Self { verdict: Verdict::Inconclusive, ..self }
            .with_note(format!("counted no {}{earlier}", unreached.join(", no ")))
    }
}

impl Failure {
    pub fn new(property: Property, summary: impl Into<String>) -> Self {
        Self {
            property,
            summary: summary.into(),
            threads: Vec::new(),
            steps: Vec::new(),
            token: None,
            repeat: None,
            at: Vec::new(),
            advice: Vec::new(),
        }
    }
}
