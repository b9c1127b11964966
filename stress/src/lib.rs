//! The inside of `cache-stress`, shared with `cache-verify` and the benchmarks. Not a stable API.
#![doc(hidden)]
#![allow(missing_docs)]

pub mod harness;
pub mod history;
pub mod report;
pub mod scenario;
pub mod suggest;
pub mod trace;
