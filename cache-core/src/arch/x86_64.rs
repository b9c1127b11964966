//! x86_64. Loads are ordered with each other, so plain ones in the right order are acquires.

use std::sync::atomic::AtomicPtr;

use super::asm;
use crate::arch::record::{Stage, describe, record};
use crate::arch::{SCAN_MISSED, trial_ended};
use crate::layout::{BUCKET, Direction, END_MARKER, LINK, Layout, MaskPlace};

/// The word before each abort path, as glibc registers it.
pub const RSEQ_SIGNATURE: u32 = 0x5305_3053;

/// What a gate adds to the offset of `rseq_cs`. Newer glibc puts that below all static TLS, far
/// enough down to pass for a grouped table's mask.
pub const GATE_BIAS: isize = 1 << 30;

/// The frame. The body has an operand `value`, free until it starts, and leaves by label 4.
macro_rules! reader {
    ($stage:expr, $marked:expr, $shape:expr, $slot:expr,
     body: [$($body:literal,)*], abort: [$($abort:literal,)*], $($operands:tt)*) => {
        asm!(
            "2:",
            ".if {marked} == 0",
            "lea {value}, [rip + 9f]",
            "mov qword ptr fs:[{slot} - {bias}], {value}",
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
            "xor {value:e}, {value:e}",
            $($abort,)*
            "jmp 4b",
            ".popsection",
            describe!(),
            slot = in(reg) $slot,
            marked = const $marked as u8,
            kind = const $stage.kind($marked, $shape),
            signature = const RSEQ_SIGNATURE,
            bias = const GATE_BIAS,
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
            "3: mov {mask}, [{header} + 8]",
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
                "add {bucket}, [{buckets}]",
                "xor {value:e}, {value:e}",
                "cmp {key}, [{bucket}]",
                "cmove {value}, [{bucket} + 8]",
            ],
            abort: ["xor {bucket:e}, {bucket:e}",],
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
                "mov {table}, [{buckets}]",
                ".if {high16}",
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
            table = out(reg) table,
            value = out(reg) value,
            out("rcx") _,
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
    // SAFETY: each group is bounded by the mask, the frame keeps the table alive, and every
    // x86_64 CPU has SSE2.
    unsafe {
        reader!(Stage::Group, MARKED, Some(L::SHAPE), slot,
            body: [
                "mov {table}, [{buckets}]",
                "mov {group}, {first}",
                "22:",
                "movq {tags}, qword ptr [{table} + {group} - {link}]",
                "pcmpeqb {tags}, {wanted}",
                "pmovmskb {value:e}, {tags}",
                "and {value:e}, 0xff",
                "jnz 25f",
                // No lane matches. Only a full group can have passed the key on.
                "23: cmp byte ptr [{table} + {group} - {link} + 7], 0",
                "je 4f",
                "sub {group}, 8",
                "or {group}, {mask}",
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
            buckets = in(reg) buckets,
            key = in(reg) key,
            first = in(reg) first,
            mask = in(reg) mask,
            wanted = in(xmm_reg) u64::from(tag) * 0x0101_0101_0101_0101,
            tags = out(xmm_reg) _,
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
