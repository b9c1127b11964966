//! A modelled machine beneath cache-core's lowest seam: memory, threads, system calls and `/proc`.
//!
//! Threads are coroutines on one real thread. Wherever the machine has a choice it takes the plain
//! one, unless the search has ordered a departure there.

mod calls;
mod choices;
mod host;
mod memory;
mod procfs;
pub mod schedule;
mod signals;
mod state;

pub use choices::{Departure, Kind};
pub use host::{HANDLER, Modelled};
pub use state::{Barrier, Event, Proc, RSEQ_AREA, Setting, State, World, bit, with, with_me};
