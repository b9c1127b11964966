//! Scenarios for `cache_core::dispatch`: what its operations cost, and hosts that interrupt them.

pub mod allocator;
pub mod cost;
mod family;
pub mod fork;

use super::run::Run;
use cache_core::dispatch::Runtime;
use std::num::NonZeroUsize;
use std::sync::LazyLock;

const FORWARD: NonZeroUsize = NonZeroUsize::MAX;

fn word(number: usize) -> NonZeroUsize {
    NonZeroUsize::new(number).expect("selectors and methods start at 1")
}

fn new_runtime() -> Runtime {
    Runtime::new(FORWARD)
}

/// Chooses the plan's back end and heap.
fn start(run: &Run) {
    LazyLock::force(&run.subject);
}
