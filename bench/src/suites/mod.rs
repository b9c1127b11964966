//! The measurements. Each suite adds comparisons to a session.

mod children;
mod collection;
mod fill;
mod growth;
mod in_c;
mod lookups;
mod memory;
mod threads;

use crate::measure::{Entrant, Series, take_turns};
use crate::report::{Comparison, Results, Section};
use crate::workload::recording::Recording;
use anyhow::Result;
use std::io::IsTerminal;
use std::path::Path;

pub struct Session {
    pub filter: String,
    pub quick: bool,
    /// Only what the targets for hits, fills and memory need.
    pub headline: bool,
    pub results: Results,
}

impl Session {
    pub fn run_all(&mut self, recordings: &[Recording], library: Option<&Path>) -> Result<()> {
        // First, while no other suite's tables or garbage can disturb the statistics.
        memory::run(self, recordings);
        lookups::on_traces(self, recordings);
        lookups::through_c(self, recordings, library)?;
        in_c::run(self, recordings, library)?;
        lookups::on_uniform_keys(self);
        threads::run(self, recordings);
        fill::run(self, recordings);
        growth::run(self, recordings);
        children::run(self, recordings)
    }

    /// A child's part, under the back end that it was given.
    pub fn run_in_child(&mut self, recordings: &[Recording]) {
        lookups::under_signals(self, recordings);
        collection::run(self);
    }

    pub fn rounds(&self) -> usize {
        if self.quick { 3 } else { 9 }
    }

    fn sizes(&self) -> &'static [usize] {
        if self.quick { &[8, 1024, 32_768] } else { &[8, 1024, 32_768, 1_000_000] }
    }

    fn wants(&self, section: Section, case: &str) -> bool {
        format!("{section}/{case}").contains(&self.filter)
            && (section.is_headline() || !self.headline)
    }

    /// Makes the entrants and has them take turns, unless the filter leaves this case out.
    fn compare<'a, I>(&mut self, section: Section, case: &str, entrants: impl FnOnce() -> I)
    where
        I: IntoIterator<Item = Entrant<'a>>,
    {
        let rounds = self.rounds() * section.rounds_factor();
        self.record(section, case, || take_turns(rounds, entrants()));
    }

    fn record(&mut self, section: Section, case: &str, measure: impl FnOnce() -> Vec<Series>) {
        if self.wants(section, case) {
            show_progress(&format!("{section}/{case}"));
            self.results.comparisons.push(Comparison {
                section,
                case: case.into(),
                series: measure(),
            });
            show_progress("");
        }
    }
}

fn show_progress(text: &str) {
    if std::io::stderr().is_terminal() {
        eprint!("\r\x1b[K{text}");
    }
}
