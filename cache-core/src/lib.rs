//! A lock-free method cache, of the kind behind Objective-C's `objc_msgSend`.
//!
//! A lookup is a few instructions, with no lock, guard or registration. Writers take a mutex.
//! A replaced table is freed once no thread can be inside the reader with it.
//!
//! ```
//! use cache_core::Cache;
//!
//! static AREA: Cache<&'static &str, fn(f64) -> f64> = Cache::new();
//! static SQUARE: &str = "square";
//!
//! AREA.insert(&SQUARE, |side| side * side)?;
//! assert_eq!(AREA.get(&SQUARE).map(|area| area(3.0)), Some(9.0));
//!
//! AREA.clear();
//! assert!(AREA.get(&SQUARE).is_none());
//! assert_eq!(cache_core::collect().obstacle, None);
//! # Ok::<(), cache_core::Error>(())
//! ```
//!
//! [`Cache`] is the table, [`dispatch`] builds classes on it, and [`profile`] makes it behave as
//! a version of Apple's does. [`collect`], [`configure`] and [`statistics`] act on the process.

mod arch;
mod cache;
mod constant;
mod control;
mod error;
mod flags;
mod kernel;
mod layout;
mod native;
mod outcome;
mod platform;
mod reclaim;
mod site;
mod table;
mod word;

pub mod dispatch;
pub mod profile;
#[doc(hidden)]
pub mod seam;

pub use cache::Cache;
pub use constant::ConstantCache;
pub use control::{
    backend, collect, collect_within, configure, declare_never_reads, set_garbage_limit, statistics,
};
pub use error::Error;
pub use flags::Flags;
pub use outcome::{Backend, Collection, Obstacle, Reason, Reclaim};
pub use reclaim::{LiveTables, Statistics};
pub use word::Word;

/// Compiles and runs the manual's examples.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../README.md")]
    struct Readme;
    #[doc = include_str!("../../docs/embedding.md")]
    struct Embedding;
    #[doc = include_str!("../../docs/objective-c.md")]
    struct ObjectiveC;
}
