//! What `cache-verify` and `cache-stress` have in common. It is not a stable API.
#![doc(hidden)]
#![allow(missing_docs)]

pub mod harness;
pub mod history;
pub mod report;
pub mod suggest;
