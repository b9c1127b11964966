//! x86_64. Loads are ordered with each other, so plain ones in the right order are acquires.

use std::sync::atomic::AtomicPtr;

use super::asm;
use crate::arch::record::{Stage, describe, record};
use crate::arch::{SCAN_MISSED, trial_ended};
use crate::layout::{BUCKET, Direction, END_MARKER, LINK, Layout, MaskPlace, tuned};

/// The word before each abort path, as glibc registers it.
pub const RSEQ_SIGNATURE: u32 = 0x5305_3053;

/// What a gate adds to the offset of `rseq_cs`, which may be negative, to stay above 0.
pub const GATE_BIAS: isize = 1 << 30;

/// The frame. The body has an operand `value`, leaves r11 alone, and ends at label 4.
macro_rules! reader {
    ($stage:expr, $marked:expr, $shape:expr, $slot:expr,
     body: [$($body:literal,)*], abort: [$($abort:literal,)*], $($operands:tt)*) => {
        asm!(
            "2:",
            ".if {marked}",
            "lea r11, [rip + 3f]",
            ".else",
            "lea r11, [rip + 9f]",
            "mov qword ptr fs:[{slot} - {bias}], r11",
            ".endif",
            "3:",
            $($body,)*
            "4:",
            "7:",
            ".pushsection .text.mcache_abort,\"ax\",@progbits",
            // With these bytes in front, the signature decodes as a `ud1`.
            ".byte 0x0f, 0xb9, 0x3d",
            ".long {signature}",
            "8:",
            // To an unwinder this is a frame of no size, called from the start of the range.
            ".cfi_startproc simple",
            ".cfi_def_cfa rsp, 0",
            ".if {marked}",
            ".cfi_register rip, r11",
            ".else",
            // DW_CFA_expression: rip is saved 8 bytes past r11, in the descriptor.
            ".cfi_escape 0x10, 16, 2, 0x70 + 11, 8",
            ".endif",
            "xor {value:e}, {value:e}",
            $($abort,)*
            "jmp 4b",
            ".cfi_endproc",
            ".popsection",
            describe!(),
            slot = in(reg) $slot,
            marked = const $marked as u8,
            kind = const $stage.kind($marked, $shape),
            signature = const RSEQ_SIGNATURE,
            bias = const GATE_BIAS,
            $($operands)*
            out("r11") _,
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
            "3: mov {mask}, [{header}]",
            "4:",
            record!("3b", "3b", "4b", "4b", ".", "."),
            kind = const Stage::Mask.kind(false, Some(L::SHAPE)),
            header = in(reg) header,
            mask = lateout(reg) mask,
            options(nostack, preserves_flags),
        );
    }
    mask
}

/// Gives one bucket's key and value, and its table. An abort leaves 0 for all three.
///
/// # Safety
/// As for [`probe`](super::probe::probe).
#[inline(always)]
pub unsafe fn first<L: Layout, const MARKED: bool>(
    slot: isize,
    header: *const (),
    hash: usize,
) -> (usize, usize, usize) {
    let (found, value, table);
    // SAFETY: the bucket word's shift keeps the slot within its table, which the frame keeps alive.
    unsafe {
        reader!(Stage::First, MARKED, Some(L::SHAPE), slot,
            body: [
                "mov rcx, [{header} + 8]",
                "shr {value}, cl",
                "shr rcx, {address_shift}",
                "add {value:e}, {value:e}",
                "mov {found}, [rcx + {value} * 8]",
                "mov {value}, [rcx + {value} * 8 + 8]",
            ],
            abort: ["xor {found:e}, {found:e}", "xor ecx, ecx",],
            address_shift = const tuned::ADDRESS_SHIFT,
            header = in(reg) header,
            value = inout(reg) hash => value,
            found = out(reg) found,
            out("rcx") table,
        );
    }
    (found, value, table)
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
                "mov {table}, [{header} + 8]",
                ".if {tuned}",
                "mov ecx, {table:e}",
                "mov {mask}, -1",
                "shr {mask}, cl",
                "shr {at}, cl",
                "shl {mask}, 4",
                "shl {at}, 4",
                "shr {table}, {address_shift}",
                ".elseif {high16}",
                "mov {mask}, {table}",
                "shr {mask}, 48",
                "shl {mask}, 4",
                "shl {table}, 16",
                "shr {table}, 16",
                ".elseif {low4}",
                "mov ecx, {table:e}",
                "and ecx, 15",
                "mov {mask:e}, 0xffff",
                "shr {mask:e}, cl",
                "shl {mask:e}, 4",
                "and {table}, -16",
                ".endif",
                "and {at}, {mask}",
                // What is left of the bound: every slot, and one more for an end marker.
                "lea rcx, [{mask} + {bucket}]",
                "22:",
                "mov {value}, [{table} + {at} + {key_offset}]",
                "cmp {value}, {key}",
                "je 26f",
                "test {value}, {value}",
                "jz 25f",
                ".if {marker}",
                "cmp {value}, {end_marker}",
                "je 23f",
                "lea {value}, [{at} + {bucket} - {overhang}]",
                "add {at}, {bucket}",
                "cmp {value}, {mask}",
                "jbe 24f",
                "23: xor {at:e}, {at:e}",
                "24:",
                ".else",
                "add {at}, {step}",
                "and {at}, {mask}",
                ".endif",
                "sub rcx, {bucket}",
                "jae 22b",
                "25: mov {table:e}, {missed}",
                "jmp 4f",
                "26: mov {value}, [{table} + {at} + {value_offset}]",
            ],
            abort: ["xor {table:e}, {table:e}",],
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
            table = out(reg) table,
            value = out(reg) value,
            out("rcx") _,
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
    // SAFETY: each group is bounded by the bucket word, the frame keeps the table alive, and every
    // x86_64 CPU has SSE2.
    unsafe {
        reader!(Stage::Group, MARKED, Some(L::SHAPE), slot,
            body: [
                "mov rcx, [{header} + 8]",
                "shr {first}, cl",
                "or {first}, 7",
                "not {first}",
                "mov {group}, {first}",
                "xor {value:e}, {value:e}",
                "test cl, {has_tags}",
                "jz 4f",
                "mov {table}, rcx",
                "shr {table}, {address_shift}",
                "22:",
                "movq {tags}, qword ptr [{table} + {group} - {link}]",
                "pcmpeqb {tags}, {wanted}",
                "pmovmskb {value:e}, {tags}",
                "and {value:e}, 0xff",
                "jnz 25f",
                // No lane matches. Only a full group can have passed the key on.
                "23: cmp byte ptr [{table} + {group} - {link} + 7], 0",
                "je 4f",
                "mov {at}, -1",
                "shr {at}, cl",
                "not {at}",
                "sub {group}, 8",
                "or {group}, {at}",
                "cmp {group}, {first}",
                "jne 22b",
                "jmp 4f",
                "24: lea {at:e}, [{value} - 1]",
                "and {value:e}, {at:e}",
                "jz 23b",
                // On CPUs without BMI this is `bsf`, which agrees on all but 0.
                "25: tzcnt {at:e}, {value:e}",
                "sub {at}, {group}",
                "shl {at}, 4",
                "cmp {key}, [{table} + {at} - 128]",
                "jne 24b",
                "mov {value}, [{table} + {at} - 120]",
            ],
            abort: ["xor {group:e}, {group:e}",],
            link = const LINK,
            has_tags = const tuned::HAS_TAGS,
            address_shift = const tuned::ADDRESS_SHIFT,
            header = in(reg) header,
            key = in(reg) key,
            first = inout(reg) hash => _,
            wanted = in(xmm_reg) wanted,
            tags = out(xmm_reg) _,
            table = out(reg) _,
            at = out(reg) _,
            group = out(reg) group,
            value = out(reg) value,
            out("rcx") _,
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
                "mov {value:e}, {late}",
                "cmp qword ptr [{barrier}], 0",
                "jne 4f",
                "mov qword ptr [{inside}], 1",
                "mov {value:e}, {survived}",
                "22: cmp qword ptr [{barrier}], 2",
                "je 4f",
                "dec {spins}",
                "jnz 22b",
                "mov {value:e}, {tired}",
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
