//! arm64, on base Armv8.0.
//!
//! The mask and each key are loaded with `ldar`. One `ldp` of mask and pointer, or of key and
//! value, would be two unordered loads before Armv8.4. The bucket pointer needs only `ldr`, since
//! the address of every table access depends on it.

use std::sync::atomic::AtomicPtr;

use super::asm;
use crate::arch::record::{Stage, describe, record};
use crate::arch::{SCAN_MISSED, trial_ended};
use crate::layout::{BUCKET, Direction, END_MARKER, LINK, Layout, MaskPlace, tuned};

/// The word before each abort path, as glibc registers it: `brk #0x45e0`.
pub const RSEQ_SIGNATURE: u32 = 0xd428_bc00;

/// What a gate adds to the offset of `rseq_cs`, to stay above 0. Readers use only its low half.
pub const GATE_BIAS: isize = 1 << 32;

/// The frame. The body has an operand `value`, may use x16, leaves x17 alone, and ends at label 4.
/// Neither register lives on from there, since a linker's veneer on the way back may change both.
macro_rules! reader {
    ($stage:expr, $marked:expr, $shape:expr, $slot:expr,
     body: [$($body:literal,)*], abort: [$($abort:literal,)*], $($operands:tt)*) => {
        asm!(
            "2:",
            ".if {marked}",
            "adr x17, 3f",
            ".else",
            "mrs x16, tpidr_el0",
            "adrp x17, 9f",
            "add x17, x17, :lo12:9f",
            "str x17, [x16, {slot:w}, sxtw]",
            ".endif",
            "3:",
            $($body,)*
            "4:",
            "7:",
            ".pushsection .text.mcache_abort,\"ax\",%progbits",
            ".balign 4",
            ".inst {signature}",
            "8:",
            // To an unwinder this is a frame of no size, called from the start of the range.
            ".cfi_startproc",
            ".cfi_return_column x17",
            ".if {marked}",
            ".cfi_same_value x17",
            ".else",
            // DW_CFA_expression: the return address is 8 bytes past x17, in the descriptor.
            ".cfi_escape 0x10, 17, 2, 0x70 + 17, 8",
            ".endif",
            "mov {value}, #0",
            $($abort,)*
            "b 4b",
            ".cfi_endproc",
            ".popsection",
            describe!(),
            slot = in(reg) $slot,
            marked = const $marked as u8,
            kind = const $stage.kind($marked, $shape),
            signature = const RSEQ_SIGNATURE,
            $($operands)*
            out("x16") _,
            out("x17") _,
            options(nostack),
        )
    };
}

/// The load at `read-mask`.
///
/// # Safety
/// `header` points to a live cache, whose first word is its mask.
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
            word = in(reg) header,
            mask = lateout(reg) mask,
            options(nostack, preserves_flags),
        );
    }
    mask
}

/// Gives one bucket's key, value and address. An abort leaves 0 for all three.
///
/// # Safety
/// As for [`probe`](super::probe::probe).
#[inline(always)]
pub unsafe fn first<L: Layout, const MARKED: bool>(
    slot: isize,
    header: *const (),
    hash: usize,
) -> (usize, usize, usize) {
    let (found, value, bucket);
    // SAFETY: the bucket word's shift keeps the slot within its table, which the frame keeps alive.
    unsafe {
        reader!(Stage::First, MARKED, Some(L::SHAPE), slot,
            body: [
                "ldr {bucket}, [{header}, #8]",
                "lsr {value}, {value}, {bucket}",
                "lsr {bucket}, {bucket}, #{address_shift}",
                "add {bucket}, {bucket}, {value}, lsl #4",
                "ldar {found}, [{bucket}]",
                "ldr {value}, [{bucket}, #8]",
            ],
            abort: ["mov {found}, #0", "mov {bucket}, #0",],
            address_shift = const tuned::ADDRESS_SHIFT,
            header = in(reg) header,
            value = inout(reg) hash => value,
            found = out(reg) found,
            bucket = out(reg) bucket,
        );
    }
    (found, value, bucket)
}

/// Gives the stored value and its table, or else `SCAN_MISSED` or 0 for the table.
///
/// # Safety
/// As for [`probe`](super::probe::probe).
#[inline(always)]
pub unsafe fn scan<L: Layout, const MARKED: bool>(
    slot: isize,
    header: *const (),
    key: usize,
    start: usize,
    byte_mask: usize,
) -> (usize, usize) {
    let (value, table);
    // SAFETY: each offset is bounded by the mask, and the frame keeps the table alive.
    unsafe {
        reader!(Stage::Scan, MARKED, Some(L::SHAPE), slot,
            body: [
                "ldr {table}, [{header}, #8]",
                ".if {tuned}",
                "mov {mask}, #-1",
                "lsr {mask}, {mask}, {table}",
                "lsr {at}, {at}, {table}",
                "lsl {mask}, {mask}, #4",
                "lsl {at}, {at}, #4",
                "lsr {table}, {table}, #{address_shift}",
                ".elseif {high16}",
                "lsr {mask}, {table}, #48",
                "lsl {mask}, {mask}, #4",
                "and {table}, {table}, #0xffffffffffff",
                ".elseif {low4}",
                "and x16, {table}, #15",
                "mov {mask}, #0xffff",
                "lsr {mask}, {mask}, x16",
                "lsl {mask}, {mask}, #4",
                "and {table}, {table}, #-16",
                ".endif",
                "and {at}, {at}, {mask}",
                // What is left of the bound: every slot, and one more for an end marker.
                "add {left}, {mask}, #{bucket}",
                "22: add x16, {table}, {at}",
                ".if {key_offset}",
                "add x16, x16, #{key_offset}",
                ".endif",
                "ldar {value}, [x16]",
                "cmp {value}, {key}",
                "b.eq 26f",
                "cbz {value}, 25f",
                ".if {marker}",
                "add x16, {mask}, #{overhang}",
                "cmp {value}, #{end_marker}",
                // At the marker this sets the carry, as if the scan had reached its bound.
                "ccmp {at}, x16, #2, ne",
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
                "26: ldur {value}, [x16, #({value_offset} - {key_offset})]",
            ],
            abort: ["mov {table}, #0",],
            tuned = const L::SHAPE.is_tuned() as u8,
            address_shift = const tuned::ADDRESS_SHIFT,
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
            header = in(reg) header,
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

/// `wanted` has the key's tag in each byte. Gives the value or 0, and a word that is 0 after an abort.
///
/// # Safety
/// As for [`probe`](super::probe::probe).
#[inline(always)]
pub unsafe fn group<L: Layout, const MARKED: bool>(
    slot: isize,
    header: *const (),
    key: usize,
    hash: usize,
    wanted: usize,
) -> (usize, usize) {
    let (value, group);
    // SAFETY: each group is bounded by the bucket word, and the frame keeps the table alive.
    unsafe {
        reader!(Stage::Group, MARKED, Some(L::SHAPE), slot,
            body: [
                "ldr {word}, [{header}, #8]",
                "lsr {first}, {first}, {word}",
                "orr {first}, {first}, #7",
                "mvn {first}, {first}",
                "mov {group}, {first}",
                "mov {value}, #0",
                "tst {word}, #{has_tags}",
                "b.eq 4f",
                "lsr {table}, {word}, #{address_shift}",
                "22: add x16, {table}, {group}",
                "ldur {tags}, [x16, #-{link}]",
                // Leaves the top bit of each byte that equals the tag, and no other bit.
                "eor x16, {tags}, {wanted}",
                "and {value}, x16, #0x7f7f7f7f7f7f7f7f",
                "add {value}, {value}, {low_seven}",
                "orr {value}, {value}, x16",
                "orr {value}, {value}, {low_seven}",
                "mvn {value}, {value}",
                "cbnz {value}, 25f",
                // No lane matches. Only a full group can have passed the key on.
                "23: tst {tags}, #0xff00000000000000",
                "b.eq 4f",
                "mov {at}, #-1",
                "lsr {at}, {at}, {word}",
                "sub {group}, {group}, #8",
                "orn {group}, {group}, {at}",
                "cmp {group}, {first}",
                "b.ne 22b",
                "b 4f",
                "24: sub x16, {value}, #1",
                "ands {value}, {value}, x16",
                "b.eq 23b",
                // Lane i has bit 8i + 7, and lies 16i - 128 bytes from the table less 16 groups.
                "25: rbit x16, {value}",
                "clz x16, x16",
                "sub {at}, {table}, {group}, lsl #4",
                "add {at}, {at}, x16, lsl #1",
                "sub {at}, {at}, #142",
                "ldar x16, [{at}]",
                "cmp x16, {key}",
                "b.ne 24b",
                "ldr {value}, [{at}, #8]",
            ],
            abort: ["mov {group}, #0",],
            link = const LINK,
            has_tags = const tuned::HAS_TAGS,
            address_shift = const tuned::ADDRESS_SHIFT,
            header = in(reg) header,
            key = in(reg) key,
            first = inout(reg) hash => _,
            wanted = in(reg) wanted,
            low_seven = in(reg) 0x7f7f_7f7f_7f7f_7f7f_usize,
            word = out(reg) _,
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
                "ldr x16, [{barrier}]",
                "cbnz x16, 4f",
                "str {value}, [{inside}]",
                "mov {value}, #{survived}",
                "22: ldr x16, [{barrier}]",
                "cmp x16, #2",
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
