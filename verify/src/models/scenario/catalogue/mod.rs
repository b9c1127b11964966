//! Every scenario. Outcomes list each thread's notes in turn.

mod classes;
mod collection;
mod crowds;
mod table;

use cache_core::Backend;

use super::{DEFAULT, Scenario, Script, Size};

pub fn all() -> impl Iterator<Item = &'static Scenario> {
    [table::SCENARIOS, collection::SCENARIOS, classes::SCENARIOS, crowds::SCENARIOS]
        .into_iter()
        .flatten()
}

const EVERY_LAYOUT: &[&str] = &[
    DEFAULT,
    "colliding",
    "regrouping",
    "grouped",
    "objc4-756-x86_64",
    "objc4-756-arm64",
    "objc4-781-x86_64",
    "objc4-781-arm64",
    "objc4-781-arm64_32",
    "objc4-818-arm64",
];
/// A small default table never has keys that collide.
const COLLIDING_LAYOUTS: &[&str] = EVERY_LAYOUT.split_at(1).1;
/// One for each kind of probe, and each place of the mask.
const EACH_READER: &[&str] =
    &[DEFAULT, "grouped", "objc4-756-x86_64", "objc4-781-arm64", "objc4-781-arm64_32"];

const BOTH: &[Backend] = &[Backend::Rseq, Backend::Signal];

/// What a scenario is, unless it says otherwise.
const PAIR: Scenario = Scenario {
    name: "",
    properties: &[],
    size: Size::Pair,
    layouts: &[DEFAULT],
    suits_any_layout: true,
    backends: &[],
    outcomes: &[],
    odd_layouts: &[],
    signal_outcomes: &[],
    reaches: &[],
    script: |_| Script::holding([]),
};

/// A key for scenarios in which any will do.
const KEY: usize = 0x30;
