//! The assembly readers, and the few other things that only assembly can do.
//!
//! Each architecture has one frame, `reader!`, and one body per kind of probe. The frame
//! protects the body, gives it an abort path, and leaves a [`Record`] of where it all is:
//!
//! ```text
//! entry:  point the kernel at the descriptor, unless the caller has raised its thread's mark
//! start:  load the bucket pointer, probe, load the value
//! end:
//! abort:  (out of line, with an unwind table of its own) say "restarted", and go to end
//! ```
//!
//! No pointer into a table is used after `end`, and nothing between `start` and `end` stores.
//!
//! The readers' files are compiled twice over: for this machine with `asm!`, and for both
//! architectures with [`transcript`]'s stand-in for it. So they must compile on either, and
//! whatever cannot is in `host/`.

#![allow(clippy::duplicate_mod, reason = "the readers are compiled with two meanings of `asm!`")]

mod authenticated;
#[cfg_attr(target_arch = "aarch64", path = "host/aarch64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "host/x86_64.rs")]
mod host;
mod record;
pub mod send;
mod send_aarch64;
mod send_x86_64;
pub mod transcript;

/// The readers that run.
#[path = "."]
mod running {
    use std::arch::asm;
    #[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
    #[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
    pub mod machine;
    pub mod probe;
}

/// The arm64 readers, with their assembly handed to an interpreter.
#[path = "."]
pub mod transcribed_aarch64 {
    use super::transcript::transcribe as asm;
    #[path = "aarch64.rs"]
    pub mod machine;
    pub mod probe;
}

/// The x86_64 readers, with their assembly handed to an interpreter.
#[path = "."]
pub mod transcribed_x86_64 {
    use super::transcript::transcribe as asm;
    #[path = "x86_64.rs"]
    pub mod machine;
    pub mod probe;
}

pub use authenticated::Authenticated;
pub use host::{program_counter, thread_pointer};
pub use record::{Origin, RECORD_SECTION, Record, Stage, records};
pub use running::machine::{GATE_BIAS, RSEQ_SIGNATURE, read_mask, trial};
pub use running::probe::probe;

/// What a scan leaves in place of its table's address when it missed. An abort leaves 0.
const SCAN_MISSED: usize = 1;

/// How the start-up trial of rseq ended.
pub mod trial_ended {
    /// The kernel aborted it.
    pub const ABORTED: usize = 0;
    /// The barrier had begun before it did.
    pub const LATE: usize = 1;
    /// It spun for as long as it may.
    pub const TIRED: usize = 2;
    /// It ran on through the barrier.
    pub const SURVIVED: usize = 3;
}
