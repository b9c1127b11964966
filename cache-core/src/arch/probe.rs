//! Which reader serves a probe, and what its results mean.

use super::machine;
use crate::arch::SCAN_MISSED;
use crate::layout::{Layout, Outcome, Probe, tuned};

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
    // The caller has the header's address in a register, and this saves it another.
    let header = buckets.wrapping_byte_sub(8);
    // SAFETY: the caller's promise.
    unsafe {
        match probe {
            Probe::Scan { start, byte_mask } => {
                match machine::scan::<L, MARKED>(slot, header, key, start, byte_mask) {
                    (_, 0) => Outcome::Restarted,
                    (_, SCAN_MISSED) => Outcome::Miss,
                    (stored, table) => Outcome::Hit { stored, table },
                }
            }
            Probe::First { hash } if const { L::SHAPE.is_tuned() } => {
                match machine::first::<L, MARKED>(slot, header, hash) {
                    (found, stored, _) if found == key => Outcome::Hit { stored, table: 0 },
                    (_, _, 0) => Outcome::Restarted,
                    _ => Outcome::Miss,
                }
            }
            Probe::Group { hash } if const { L::SHAPE.is_tuned() } => {
                let tags = usize::from_ne_bytes([tuned::tag(hash); _]);
                match machine::group::<L, MARKED>(slot, header, key, hash, tags) {
                    (stored @ 1.., _) => Outcome::Hit { stored, table: 0 },
                    (0, 0) => Outcome::Restarted,
                    (0, _) => Outcome::Miss,
                }
            }
            _ => Outcome::Restarted,
        }
    }
}
