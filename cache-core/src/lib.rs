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

#[cfg(not(supported))]
compile_error!("cache-core supports only 64-bit little-endian Linux on x86_64 and arm64.");

#[cfg(supported)]
mod arch;
#[cfg(supported)]
mod cache;
#[cfg(supported)]
mod constant;
#[cfg(supported)]
mod control;
#[cfg(supported)]
mod error;
#[cfg(supported)]
mod flags;
#[cfg(supported)]
mod native;
#[cfg(supported)]
mod platform;
#[cfg(supported)]
mod reclaim;
#[cfg(supported)]
mod site;
#[cfg(supported)]
mod table;
#[cfg(supported)]
mod word;

#[cfg(supported)]
pub mod dispatch;
#[cfg(supported)]
pub mod profile;
#[cfg(supported)]
#[doc(hidden)]
pub mod seam;

#[cfg(supported)]
pub use {
    cache::Cache,
    constant::ConstantCache,
    control::{
        backend, collect, collect_within, configure, declare_never_reads, set_garbage_limit,
        statistics,
    },
    error::Error,
    flags::Flags,
    reclaim::{Backend, Collection, LiveTables, Obstacle, Reason, Reclaim, Statistics},
    word::Word,
};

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
