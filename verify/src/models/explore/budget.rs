//! How hard each budget searches.

use clap::ValueEnum;

use super::ModelCheck;
use super::run::Plan;
use crate::models::scenario::{Case, DEFAULT, Size};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Budget {
    /// Under a minute: each layout and probe direction
    Quick,
    /// Under 15 minutes: every scenario on every profile
    Full,
    /// Deeper bounds and more schedules
    Nightly,
}

impl Budget {
    pub fn name(self) -> &'static str {
        self.pick("quick", "full", "nightly")
    }

    pub fn pick<T>(self, quick: T, full: T, nightly: T) -> T {
        match self {
            Self::Quick => quick,
            Self::Full => full,
            Self::Nightly => nightly,
        }
    }

    pub fn model_checks(self, seed: u64) -> Vec<ModelCheck> {
        let cases = Case::all().filter(|case| self != Self::Quick || case.is_quick());
        cases.flat_map(|case| self.checks_of(case, seed)).collect()
    }

    pub fn checks_of(self, case: Case, seed: u64) -> Vec<ModelCheck> {
        // loom's pruning can depend on which thread starts, so both orders run.
        let loom =
            |bound| [false, true].map(|is_reversed| Plan::Loom { bound, is_reversed }).to_vec();
        let few = vec![Plan::Random { seed, executions: self.pick(200, 2_000, 20_000) }];
        let executions = self.pick(400, 5_000, 100_000);
        let mut searches = match case.scenario.size {
            Size::Tiny if self != Self::Quick || case.layout.name == DEFAULT => {
                vec![loom(None), vec![Plan::DepthFirst]]
            }
            Size::Tiny | Size::Pair => vec![loom(None), few],
            Size::Trio => vec![loom(Some(self.pick(2, 3, 4))), few],
            Size::Crowd => {
                vec![vec![Plan::Random { seed, executions }], vec![Plan::Pct { seed, executions }]]
            }
        };
        let is_exhausted = match case.scenario.size {
            Size::Tiny | Size::Pair => self != Self::Quick || case.layout.name == DEFAULT,
            Size::Trio => true,
            Size::Crowd => false,
        };
        if is_exhausted {
            searches.push(vec![Plan::Rc11 { bound: None }]);
        }
        searches.into_iter().map(|plans| ModelCheck { case, plans }).collect()
    }
}
