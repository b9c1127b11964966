//! Runs each check in a process of its own, so that a crash or a hang is a result.
//!
//! The parent stays on one thread and never touches a cache. A child may therefore do anything
//! that a fresh process may, such as choose the back end.

mod child;
mod group;
mod inside;
mod interrupt;
mod job;
mod progress;
mod runner;
mod settings;

pub use child::{Lost, in_child};
pub use inside::finish;
pub use interrupt::interrupted;
pub use job::Job;
pub use runner::{Runner, run};
pub use settings::{cores, fresh_seed, reclaim_setting};
