//! A machine for cache-core's own source to run on under loom, shuttle or the RC11 search.
//!
//! The checkers run their threads as coroutines of one real thread, so the whole machine is one
//! thread-local [`world`]. No borrow of it lasts across a call into [`sync`], where the checker
//! may switch threads. Planted bugs replace entries of [`Hooks`]; cache-core knows of none.

pub mod exhaustive;
pub mod kernel;
pub mod memory;
pub mod reader;
pub mod sync;
pub mod world;

mod hooks;
mod platform;
mod quote;

pub use hooks::Hooks;
pub use platform::Model;
