//! Which reader serves a probe, and what its results mean.

use super::machine;
use crate::arch::SCAN_MISSED;
use crate::layout::{Layout, Outcome, Probe};

/// Runs one probe.
///
/// # Safety
/// `buckets` is the header word of a live cache of layout `L`, and `probe` comes from a mask
/// loaded from that cache. The caller has raised its mark if `MARKED`, and else `slot` is the gate.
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
