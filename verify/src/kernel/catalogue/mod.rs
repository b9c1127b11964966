//! The scenarios. Each is the script of a main thread.

mod barrier;
mod forks;
mod marks;
mod memory;
mod signals;
mod startup;
mod threads;

use super::search::Scenario;

const fn scenario(name: &'static str, reaches: &'static [&'static str], script: fn()) -> Scenario {
    Scenario { name, reaches, seats: 4, script }
}

pub fn all() -> impl Iterator<Item = &'static Scenario> {
    [
        startup::SCENARIOS,
        memory::SCENARIOS,
        barrier::SCENARIOS,
        signals::SCENARIOS,
        marks::SCENARIOS,
        threads::SCENARIOS,
        forks::SCENARIOS,
    ]
    .into_iter()
    .flatten()
}
