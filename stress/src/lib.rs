//! The native scenarios and traces, which `cache-verify` and the benchmarks run too. Not a stable API.
#![doc(hidden)]
#![allow(missing_docs)]

pub mod scenario;
pub mod trace;
