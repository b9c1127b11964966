//! Runs a scenario with every single departure from its plain execution, and with pairs of them.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use cache_core::seam::Site;
use suite_common::report::{Check, Failure, Search, Step};

use super::machine::{Departure, Event, Kind, World, schedule};

/// A counterexample shows this many of its last steps.
const SHOWN: usize = 80;

pub struct Scenario {
    pub name: &'static str,
    /// Counters that some execution must reach.
    pub reaches: &'static [&'static str],
    pub seats: usize,
    /// The main thread, which starts any others.
    pub script: fn(),
}

#[derive(Clone, Copy)]
pub struct Effort {
    /// About how many executions with two departures to run. All run if there are no more.
    pub pairs: usize,
    pub seed: u64,
    pub weakened: Option<(Site, Ordering)>,
}

struct Searcher<'a> {
    scenario: &'a Scenario,
    effort: Effort,
    executions: u64,
    counters: BTreeMap<String, u64>,
    /// How many executions lie one departure past the bound.
    beyond: usize,
    /// The share of second departures that is followed.
    share: f64,
    random: fastrand::Rng,
}

pub fn search(scenario: &Scenario, effort: Effort) -> Check {
    let (counters, random) = (BTreeMap::new(), fastrand::Rng::with_seed(effort.seed));
    let mut searcher =
        Searcher { scenario, effort, executions: 0, counters, beyond: 0, share: 0.0, random };
    // Fewest departures first, so that a counterexample is the plainest.
    let mut found = (0..=1).find_map(|bound| {
        (searcher.executions, searcher.beyond) = (0, 0);
        searcher.explore(&mut Vec::new(), 0, bound)
    });
    let pairs = searcher.beyond;
    if found.is_none() && pairs != 0 && effort.pairs != 0 {
        (searcher.executions, searcher.share) = (0, effort.pairs as f64 / pairs as f64);
        found = searcher.explore(&mut Vec::new(), 0, 2);
    }
    let check = match found {
        Some(orders) => Check::failed(searcher.executions, searcher.explain(&orders)),
        None if pairs <= effort.pairs => {
            Check::passed(searcher.executions, Search::Bounded("2 departures".into()))
        }
        None => Check::passed(searcher.executions, Search::Bounded("1 departure".into()))
            .with_note(format!("and a sample of the {pairs} executions with two")),
    };
    check.with_counters(searcher.counters).requiring(scenario.reaches)
}

impl Searcher<'_> {
    fn execute(&self, orders: &[Departure], is_drawn: bool) -> World {
        let prepare = |world: &mut World| {
            world.weakened = self.effort.weakened;
            world.events = is_drawn.then(Vec::new);
        };
        schedule::execute(orders, self.scenario.seats, &prepare, self.scenario.script)
    }

    /// Runs `orders`, which hold `spent` departures, and then each extension within the bound.
    fn explore(
        &mut self,
        orders: &mut Vec<Departure>,
        spent: u32,
        bound: u32,
    ) -> Option<Vec<Departure>> {
        let World { violation, counters, choices, .. } = self.execute(orders, false);
        self.executions += 1;
        if violation.is_some() {
            return Some(orders.clone());
        }
        for counter in counters {
            match self.counters.get_mut(counter) {
                Some(count) => *count += 1,
                None => drop(self.counters.insert(counter.to_owned(), 1)),
            }
        }
        let first = orders.last().map_or(0, |order| order.point + 1);
        for (point, at) in choices.points.iter().enumerate().skip(first) {
            let spent = spent + u32::from(at.kind != Kind::Variant);
            if spent > bound {
                self.beyond += at.options - 1;
                continue;
            }
            for option in 1..at.options {
                if spent < 2 || self.random.f64() < self.share {
                    orders.push(Departure { point, option });
                    let found = self.explore(orders, spent, bound);
                    orders.pop();
                    if found.is_some() {
                        return found;
                    }
                }
            }
        }
        None
    }

    fn explain(&self, orders: &[Departure]) -> Failure {
        let world = self.execute(orders, true);
        let (property, summary) = world.violation.expect("an execution repeats");
        let events = world.events.unwrap_or_default();
        let events = &events[events.len().saturating_sub(SHOWN)..];
        let step = |event: &Event| {
            let is_source = |other: &Event| !other.is_load && other.store == event.store;
            let file = event.source.file().split_once("cache-core/src/").map(|(_, file)| file);
            Step {
                thread: event.thread,
                site: event.site.to_owned(),
                text: event.text.clone(),
                source: file.map(|file| format!("{file}:{}", event.source.line())),
                reads_from: events.iter().position(is_source).filter(|_| event.is_load),
                stale: event.is_stale,
                ..Step::default()
            }
        };
        Failure {
            threads: world.threads.iter().map(|thread| thread.name.to_owned()).collect(),
            steps: events.iter().map(step).collect(),
            ..Failure::new(property, summary)
        }
    }
}
