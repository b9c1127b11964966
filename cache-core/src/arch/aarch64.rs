//! arm64, on base Armv8.0.
//!
//! The mask and each key are loaded with `ldar`. One `ldp` of mask and pointer, or of key and
//! value, would be two unordered loads before Armv8.4. The bucket pointer needs only `ldr`, since
//! the address of every table access depends on it.

use std::sync::atomic::AtomicPtr;

use super::asm;
use crate::arch::record::{Stage, describe, record};
use crate::arch::{SCAN_MISSED, trial_ended};
use crate::layout::{BUCKET, Direction, END_MARKER, LINK, Layout, MaskPlace};

/// The word before each abort path, as glibc registers it: `brk #0x45e0`.
pub const RSEQ_SIGNATURE: u32 = 0xd428_bc00;

/// `rseq_cs` lies just below the thread pointer or above it, so its offset is a gate as it is.
pub const GATE_BIAS: isize = 0;

/// The frame. The body has an operand `value`, free until it starts, may use `spare`, and leaves
/// by label 4.
macro_rules! reader {
    ($stage:expr, $marked:expr, $shape:expr, $slot:expr,
     body: [$($body:literal,)*], abort: [$($abort:literal,)*], $($operands:tt)*) => {
        asm!(
            "2:",
            ".if {marked} == 0",
            "mrs {spare}, tpidr_el0",
            "adrp {value}, 9f",
            "add {value}, {value}, :lo12:9f",
            "str {value}, [{spare}, {slot}]",
            ".endif",
            "3:",
            $($body,)*
            "4:",
            "7:",
            ".pushsection .text.mcache_abort,\"ax\",%progbits",
            ".balign 4",
            ".inst {signature}",
            "8: mov {value}, #0",
            $($abort,)*
            "b 4b",
            ".popsection",
            describe!(),
            slot = in(reg) $slot,
            spare = out(reg) _,
            marked = const $marked as u8,
            kind = const $stage.kind($marked, $shape),
            signature = const RSEQ_SIGNATURE,
            $($operands)*
            options(nostack),
        )
    };
}

/// The load at `read-mask`.
///
/// # Safety
/// `header` points to a live cache, whose second word is its mask.
#[inline(always)]
pub unsafe fn read_mask<L: Layout>(header: *const usize) -> usize {
    let mask;
    // SAFETY: an aligned load of an atomic.
    unsafe {
        asm!(
            "3: ldar {mask}, [{word}]",
            "4:",
            record!("3b", "3b", "4b", "4b", ".", "."),
            kind = const Stage::Mask.kind(false, Some(L::SHAPE)),
            word = in(reg) header.add(1),
            mask = lateout(reg) mask,
            options(nostack, preserves_flags),
        );
    }
    mask
}

/// Gives the value or 0, and a word that is 0 after an abort.
///
/// # Safety
/// As for [`probe`](super::probe::probe).
#[inline(always)]
pub unsafe fn first<L: Layout, const MARKED: bool>(
    slot: isize,
    buckets: *const (),
    key: usize,
    offset: usize,
) -> (usize, usize) {
    let (value, bucket);
    // SAFETY: the offset is within the table, and the frame keeps the table alive.
    unsafe {
        reader!(Stage::First, MARKED, Some(L::SHAPE), slot,
            body: [
                "ldr {spare}, [{buckets}]",
                "add {bucket}, {spare}, {bucket}",
                "ldar {spare}, [{bucket}]",
                "ldr {value}, [{bucket}, #8]",
                "cmp {spare}, {key}",
                "csel {value}, {value}, xzr, eq",
            ],
            abort: ["mov {bucket}, #0",],
            buckets = in(reg) buckets,
            key = in(reg) key,
            bucket = inout(reg) offset => bucket,
            value = out(reg) value,
        );
    }
    (value, bucket)
}

/// Gives the stored value and its table, or else [`SCAN_MISSED`] or 0 for the table.
///
/// # Safety
/// As for [`probe`](super::probe::probe).
#[inline(always)]
pub unsafe fn scan<L: Layout, const MARKED: bool>(
    slot: isize,
    buckets: *const (),
    key: usize,
    start: usize,
    byte_mask: usize,
) -> (usize, usize) {
    let (value, table);
    // SAFETY: each offset is bounded by the mask, and the frame keeps the table alive.
    unsafe {
        reader!(Stage::Scan, MARKED, Some(L::SHAPE), slot,
            body: [
                "ldr {table}, [{buckets}]",
                ".if {high16}",
                "lsr {mask}, {table}, #48",
                "lsl {mask}, {mask}, #4",
                "and {table}, {table}, #0xffffffffffff",
                ".elseif {low4}",
                "and {spare}, {table}, #15",
                "mov {mask}, #0xffff",
                "lsr {mask}, {mask}, {spare}",
                "lsl {mask}, {mask}, #4",
                "and {table}, {table}, #-16",
                ".endif",
                "and {at}, {at}, {mask}",
                // What is left of the bound: every slot, and one more for an end marker.
                "add {left}, {mask}, #{bucket}",
                "22: add {spare}, {table}, {at}",
                ".if {key_offset}",
                "add {spare}, {spare}, #{key_offset}",
                ".endif",
                "ldar {value}, [{spare}]",
                "cmp {value}, {key}",
                "b.eq 26f",
                "cbz {value}, 25f",
                ".if {marker}",
                "add {spare}, {mask}, #{overhang}",
                "cmp {value}, #{end_marker}",
                // At the marker this sets the carry, as if the scan had reached its bound.
                "ccmp {at}, {spare}, #2, ne",
                "add {at}, {at}, #{bucket}",
                "csel {at}, {at}, xzr, lo",
                ".else",
                "add {at}, {at}, #{step}",
                "and {at}, {at}, {mask}",
                ".endif",
                "subs {left}, {left}, #{bucket}",
                "b.hs 22b",
                "25: mov {table}, #{missed}",
                "b 4f",
                "26: ldur {value}, [{spare}, #({value_offset} - {key_offset})]",
            ],
            abort: ["mov {table}, #0",],
            high16 = const matches!(L::SHAPE.mask, MaskPlace::High16) as u8,
            low4 = const matches!(L::SHAPE.mask, MaskPlace::Low4) as u8,
            marker = const L::SHAPE.has_marker() as u8,
            overhang = const L::SHAPE.overhang(),
            step = const if matches!(L::SHAPE.direction, Direction::Down) { -16 } else { 16 },
            key_offset = const L::SHAPE.key_offset(),
            value_offset = const L::SHAPE.value_offset(),
            bucket = const BUCKET,
            end_marker = const END_MARKER,
            missed = const SCAN_MISSED,
            buckets = in(reg) buckets,
            key = in(reg) key,
            at = inout(reg) start => _,
            mask = inout(reg) byte_mask => _,
            left = out(reg) _,
            table = out(reg) table,
            value = out(reg) value,
        );
    }
    (value, table)
}

/// Gives the value or 0, and a word that is 0 after an abort.
///
/// # Safety
/// As for [`probe`](super::probe::probe).
#[inline(always)]
pub unsafe fn group<L: Layout, const MARKED: bool>(
    slot: isize,
    buckets: *const (),
    key: usize,
    first: isize,
    tag: u8,
    mask: usize,
) -> (usize, usize) {
    let (value, group);
    // SAFETY: each group is bounded by the mask, and the frame keeps the table alive.
    unsafe {
        reader!(Stage::Group, MARKED, Some(L::SHAPE), slot,
            body: [
                "ldr {table}, [{buckets}]",
                "mov {group}, {first}",
                "22: add {spare}, {table}, {group}",
                "ldur {tags}, [{spare}, #-{link}]",
                // Leaves the top bit of each byte that equals the tag, and no other bit.
                "eor {spare}, {tags}, {wanted}",
                "and {value}, {spare}, #0x7f7f7f7f7f7f7f7f",
                "add {value}, {value}, {low_seven}",
                "orr {value}, {value}, {spare}",
                "orr {value}, {value}, {low_seven}",
                "mvn {value}, {value}",
                "cbnz {value}, 25f",
                // No lane matches. Only a full group can have passed the key on.
                "23: tst {tags}, #0xff00000000000000",
                "b.eq 4f",
                "sub {group}, {group}, #8",
                "orr {group}, {group}, {mask}",
                "cmp {group}, {first}",
                "b.ne 22b",
                "b 4f",
                "24: sub {spare}, {value}, #1",
                "ands {value}, {value}, {spare}",
                "b.eq 23b",
                // Lane i has bit 8i + 7, and lies 16i - 128 bytes from the table less 16 groups.
                "25: rbit {spare}, {value}",
                "clz {spare}, {spare}",
                "sub {at}, {table}, {group}, lsl #4",
                "add {at}, {at}, {spare}, lsl #1",
                "sub {at}, {at}, #142",
                "ldar {spare}, [{at}]",
                "cmp {spare}, {key}",
                "b.ne 24b",
                "ldr {value}, [{at}, #8]",
            ],
            abort: ["mov {group}, #0",],
            link = const LINK,
            buckets = in(reg) buckets,
            key = in(reg) key,
            first = in(reg) first,
            mask = in(reg) mask,
            wanted = in(reg) usize::from(tag) * 0x0101_0101_0101_0101,
            low_seven = in(reg) 0x7f7f_7f7f_7f7f_7f7f_usize,
            tags = out(reg) _,
            table = out(reg) _,
            at = out(reg) _,
            group = out(reg) group,
            value = out(reg) value,
        );
    }
    (value, group)
}

/// Spins in a restartable sequence, having seen `barrier` at 0 and set `inside`, until that is 2.
///
/// # Safety
/// `slot` is the gate for this thread's `rseq_cs` field.
pub unsafe fn trial(
    slot: isize,
    barrier: &AtomicPtr<u8>,
    inside: &AtomicPtr<u8>,
    spins: usize,
) -> usize {
    let ended;
    // SAFETY: it touches only the two atomics and that field.
    unsafe {
        reader!(Stage::Trial, false, None, slot,
            body: [
                "mov {value}, #{late}",
                "ldr {spare}, [{barrier}]",
                "cbnz {spare}, 4f",
                "str {value}, [{inside}]",
                "mov {value}, #{survived}",
                "22: ldr {spare}, [{barrier}]",
                "cmp {spare}, #2",
                "b.eq 4f",
                "subs {spins}, {spins}, #1",
                "b.ne 22b",
                "mov {value}, #{tired}",
            ],
            abort: [],
            late = const trial_ended::LATE,
            tired = const trial_ended::TIRED,
            survived = const trial_ended::SURVIVED,
            barrier = in(reg) barrier,
            inside = in(reg) inside,
            spins = inout(reg) spins => _,
            value = out(reg) ended,
        );
    }
    ended
}
