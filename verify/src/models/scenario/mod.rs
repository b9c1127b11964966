//! What the models race: each scenario is a few lines, beside the outcomes that it allows.

mod actor;
mod catalogue;
mod classes;
mod execute;
mod keys;
mod layouts;
mod oracle;
mod script;

use cache_core::Backend;
use suite_common::report::Property;

pub use execute::{Execution, abandon, execute};
pub use keys::Keys;
pub use layouts::{DEFAULT, Layout};
use layouts::{LAYOUTS, SPECIAL_LAYOUTS};
pub use script::Script;

pub struct Scenario {
    pub name: &'static str,
    /// The properties that it puts at risk. All are checked in every execution.
    pub properties: &'static [Property],
    pub size: Size,
    /// The layouts of the quick budget.
    pub layouts: &'static [&'static str],
    /// Whether larger budgets add all the other layouts.
    pub suits_any_layout: bool,
    /// The back ends that it collects under, if it does.
    pub backends: &'static [Backend],
    /// What the threads may note, joined by spaces. Any other outcome is a violation, and a
    /// complete search must see every one. If there are none, outcomes are not compared.
    pub outcomes: &'static [&'static str],
    /// Further outcomes under the signal back end.
    pub signal_outcomes: &'static [&'static str],
    /// Layouts on which the outcomes differ, and so are not compared.
    pub odd_layouts: &'static [&'static str],
    /// Counters that must not stay at zero.
    pub reaches: &'static [&'static str],
    pub script: fn(&Keys) -> Script,
}

/// What a scenario is small enough for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Size {
    /// shuttle's depth-first search, which prunes nothing.
    Tiny,
    /// Two threads: a complete search by loom.
    Pair,
    /// Three: a complete search of RC11 executions, and loom to a bound on preemptions.
    Trio,
    /// Four or more: only shuttle's random and PCT schedules.
    Crowd,
}

/// A scenario on one layout and back end.
#[derive(Clone, Copy)]
pub struct Case {
    pub scenario: &'static Scenario,
    pub layout: &'static Layout,
    pub backend: Option<Backend>,
}

impl Case {
    pub fn all() -> impl Iterator<Item = Self> {
        catalogue::all().flat_map(|scenario| {
            let is_named = |layout: &&Layout| scenario.layouts.contains(&layout.name);
            let usual =
                LAYOUTS.iter().filter(move |layout| scenario.suits_any_layout || is_named(layout));
            usual.chain(SPECIAL_LAYOUTS.iter().filter(is_named)).flat_map(move |layout| {
                let backends = scenario.backends.iter().copied().map(Some);
                let backends = backends.chain(scenario.backends.is_empty().then_some(None));
                backends.map(move |backend| Self { scenario, layout, backend })
            })
        })
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|case| case.name() == name)
    }

    pub fn outcomes(&self) -> impl Iterator<Item = &'static str> {
        let is_signal = self.backend == Some(Backend::Signal);
        let further = self.scenario.signal_outcomes.iter().filter(move |_| is_signal);
        let is_compared = !self.scenario.odd_layouts.contains(&self.layout.name);
        self.scenario.outcomes.iter().chain(further).copied().filter(move |_| is_compared)
    }

    pub fn is_quick(&self) -> bool {
        self.scenario.layouts.contains(&self.layout.name)
    }

    /// "scenario/layout/back end", less the default layout and a lone back end.
    pub fn name(&self) -> String {
        let layout = (self.layout.name != DEFAULT).then(|| self.layout.name.to_owned());
        let backend = self.backend.filter(|_| self.scenario.backends.len() > 1);
        let parts = [Some(self.scenario.name.to_owned()), layout, backend.map(|b| b.to_string())];
        parts.into_iter().flatten().collect::<Vec<_>>().join("/")
    }
}
