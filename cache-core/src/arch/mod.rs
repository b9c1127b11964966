//! The assembly readers, and the few other things that only assembly can do.
//!
//! Each architecture has one frame, `reader!`, and one body per kind of [`Probe`]. The frame
//! protects the body, gives it an abort path, and leaves a [`Record`] of where it all is:
//!
//! ```text
//! entry:  point the kernel at the descriptor, or raise the thread's mark
//! start:  load the bucket pointer, probe, load the value
//! end:    lower the mark
//! exit:
//! abort:  (out of line) say "restarted", and go to end
//! ```
//!
//! No pointer into a table is used after `end`, and nothing between `start` and `end` stores.

mod authenticated;
mod record;

#[cfg(target_arch = "aarch64")]
mod aarch64;
#[cfg(target_arch = "x86_64")]
mod x86_64;

#[cfg(target_arch = "aarch64")]
use aarch64 as machine;
#[cfg(target_arch = "x86_64")]
use x86_64 as machine;

pub use authenticated::Authenticated;
pub use machine::{
    GATE_BIAS, RSEQ_SIGNATURE, glibc_rseq, mark_offset, program_counter, read_mask, thread_pointer,
    trial,
};
pub use record::{RECORD_SECTION, Record, Stage, records};

use crate::layout::{Layout, Outcome, Probe};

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

/// Runs one probe.
///
/// # Safety
/// `buckets` is the header word of a live cache of layout `L`, and `probe` comes from a mask
/// loaded from that cache. `slot` is the offset from the thread pointer of the thread's mark if
/// `MARKED`, and else the gate; the collector honours that one.
#[inline(always)]
pub unsafe fn probe<L: Layout, const MARKED: bool>(
    slot: isize,
    buckets: *const (),
    key: usize,
    probe: Probe,
) -> Outcome {
    let plain = |(stored, went_on): (usize, usize)| match (stored, went_on) {
        (1.., _) => Outcome::Hit { stored, table: 0 },
        (0, 0) => Outcome::Restarted,
        (0, _) => Outcome::Miss,
    };
    // SAFETY: the caller's promise.
    unsafe {
        match probe {
            Probe::Scan { start, byte_mask } => {
                match machine::scan::<L, MARKED>(slot, buckets, key, start, byte_mask) {
                    (_, 0) => Outcome::Restarted,
                    (_, SCAN_MISSED) => Outcome::Miss,
                    (stored, table) => Outcome::Hit { stored, table },
                }
            }
            Probe::First { offset } if const { L::SHAPE.is_tuned() && !MARKED } => {
                plain(machine::first::<L, MARKED>(slot, buckets, key, offset))
            }
            Probe::Group { first, tag, mask } if const { L::SHAPE.is_tuned() } => {
                plain(machine::group::<L, MARKED>(slot, buckets, key, first.0, tag, mask))
            }
            _ => Outcome::Restarted,
        }
    }
}
