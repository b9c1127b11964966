//! One scenario on one subject, as plain data.

use super::memory::Heap;
use super::subject::library::Library;
use super::subject::{Subject, native};
use super::tally::skip;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use std::time::Duration;

/// Holds a plan, as JSON, in a process that was started only to carry it out. If it is empty, that
/// process just exits.
pub const PLAN_VARIABLE: &str = "MCACHE_STRESS_PLAN";

#[derive(Clone, Serialize, Deserialize)]
pub struct Plan {
    pub scenario: String,
    pub target: Target,
    pub seed: u64,
    pub threads: usize,
    /// Its part of the run's time. It takes longer if its counts are not reached by then.
    pub share: Duration,
    /// Less patience than usual, for a run that has a time limit.
    pub most_patience: Option<Duration>,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Target {
    /// `reclaim` is as in `MCACHE_RECLAIM`.
    Native {
        profile: String,
        reclaim: String,
    },
    Library(PathBuf),
}

impl Plan {
    pub fn is_native(&self) -> bool {
        matches!(self.target, Target::Native { .. })
    }

    /// Whether cache-core is told which signal to use.
    pub fn names_its_signal(&self) -> bool {
        matches!(&self.target, Target::Native { reclaim, .. } if reclaim.contains(':'))
    }

    /// How long past its share it may go on to reach its counts. cache-core must get a verdict
    /// under an emulator too.
    pub fn patience(&self) -> Duration {
        let usual = Duration::from_secs(if self.is_native() { 60 } else { 3 });
        self.most_patience.map_or(usual, |most| most.min(usual))
    }

    pub fn start(&self, heap: Heap) -> Box<dyn Subject> {
        match &self.target {
            Target::Native { profile, reclaim } => native::start(profile, reclaim, heap),
            Target::Library(path) => {
                let library = Library::open(path).unwrap_or_else(|cause| skip(cause));
                library.watch(heap);
                Box::new(library)
            }
        }
    }
}
