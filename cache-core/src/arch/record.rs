//! The link section in which every copy of a reader, inlined or not, lists its code.

use std::ops::Range;

use crate::layout::{Direction, MaskPlace, Shape};

/// The section's name. It holds nothing but [`Record`]s.
pub const RECORD_SECTION: &str = "mcache_readers_v1";

/// Assembly that emits a record. The addresses are labels, and the kind is an operand.
#[doc(hidden)]
#[macro_export]
macro_rules! __record {
    ($entry:literal, $start:literal, $end:literal, $exit:literal, $abort:literal, $descriptor:literal) => {
        $crate::__record!($entry, $start, $end, $exit, $abort, $descriptor, "{kind}")
    };
    ($entry:literal, $start:literal, $end:literal, $exit:literal, $abort:literal, $descriptor:literal,
     $kind:literal) => {
        concat!(
            // "R" keeps the section under --gc-sections.
            ".pushsection mcache_readers_v1,\"aR\",%progbits\n.balign 4\n",
            concat!(".long ", $entry, " - .\n.long ", $start, " - .\n.long ", $end, " - .\n"),
            concat!(".long ", $exit, " - .\n.long ", $abort, " - .\n.long ", $descriptor, " - .\n"),
            concat!(".long ", $kind, "\n.popsection"),
        )
    };
}

/// Assembly that emits the kernel's `struct rseq_cs` at `$label`.
#[doc(hidden)]
#[macro_export]
macro_rules! __descriptor {
    ($label:literal, $start:literal, $end:literal, $abort:literal) => {
        concat!(
            ".pushsection .data.rel.ro.mcache_rseq,\"aw\",%progbits\n.balign 32\n",
            concat!($label, ":\n.long 0, 0\n"),
            concat!(".quad ", $start, ", ", $end, " - ", $start, ", ", $abort, "\n.popsection"),
        )
    };
}

/// Assembly that describes the range from label 3 to 4, with its abort path at 8, to the kernel
/// if it is restartable and in a record either way. Labels 2 and 7 are its entry and exit.
macro_rules! describe {
    () => {
        concat!(
            ".if {marked}\n",
            $crate::arch::record::record!("2b", "3b", "4b", "7b", "8b", "."),
            "\n.else\n",
            $crate::__descriptor!("9", "3b", "4b", "8b"),
            "\n",
            $crate::arch::record::record!("2b", "3b", "4b", "7b", "8b", "9b"),
            "\n.endif"
        )
    };
}

pub(super) use {crate::__record as record, describe};

/// What a piece of recorded code does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Nothing: its record makes sure that the section exists.
    Anchor,
    /// The mask's load. It is one instruction, and needs no protection.
    Mask,
    /// [`Probe::First`](crate::layout::Probe::First).
    First,
    /// [`Probe::Scan`](crate::layout::Probe::Scan).
    Scan,
    /// [`Probe::Group`](crate::layout::Probe::Group).
    Group,
    /// The start-up trial of rseq, which reads no table.
    Trial,
}

/// Whose code a reader is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A lookup in Rust.
    Lookup,
    /// The send's entry point.
    Send,
    /// `mcache_inline.h`, or a reader that a program made itself.
    Guest,
}

impl Stage {
    const ALL: [Self; 6] =
        [Self::Anchor, Self::Mask, Self::First, Self::Scan, Self::Group, Self::Trial];

    /// A record's last field: a byte each for the stage, the flavour, the layout and the origin.
    pub(super) const fn kind(self, is_marked: bool, shape: Option<Shape>) -> u32 {
        let layout = if let Some(shape) = shape { layout_code(shape) } else { 0 };
        u32::from_le_bytes([self as u8, is_marked as u8, layout, Origin::Lookup as u8])
    }

    /// The same for a restartable reader of the default profile.
    pub const fn kind_from(self, origin: Origin) -> u32 {
        u32::from_le_bytes([self as u8, 0, TUNED, origin as u8])
    }
}

/// The default profile's layout code, which `mcache_inline.h` spells out.
const TUNED: u8 = 1 << 5;

/// All of a shape that its assembly depends on.
const fn layout_code(shape: Shape) -> u8 {
    let (direction, mask): (Direction, MaskPlace) = (shape.direction, shape.mask);
    direction as u8
        | (mask as u8) << 2
        | (shape.value_first as u8) << 4
        | if shape.is_tuned() { TUNED } else { 0 }
}

/// Where one copy of a reader is. `arch/mod.rs` draws its parts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// What it does.
    pub stage: Stage,
    /// Whether it runs under a mark, rather than being a restartable sequence.
    pub is_marked: bool,
    /// Whose code it is.
    pub origin: Origin,
    /// Its first instruction.
    pub entry: usize,
    /// The protected instructions.
    pub range: Range<usize>,
    /// The first instruction that is not its own.
    pub exit: usize,
    /// Where a restart sends it.
    pub abort: Option<usize>,
    /// Its `struct rseq_cs`.
    pub descriptor: Option<usize>,
    layout: u8,
}

impl Record {
    /// Bytes in the section: six 32-bit offsets, each from its own place, and the kind.
    pub const SIZE: usize = 28;

    /// Decodes the record that lies at `address` in a program.
    pub fn decode(address: usize, bytes: &[u8; Self::SIZE]) -> Option<Self> {
        let (fields, _) = bytes.as_chunks::<4>();
        let target = |index: usize| {
            let offset = i32::from_le_bytes(fields[index]) as isize;
            (offset != 0).then(|| address.wrapping_add(4 * index).wrapping_add_signed(offset))
        };
        Self::new(std::array::from_fn(target), u32::from_le_bytes(fields[6]))
    }

    /// The record of these addresses, in the section's order, and this kind.
    pub fn new(addresses: [Option<usize>; 6], kind: u32) -> Option<Self> {
        let [entry, start, end, exit, abort, descriptor] = addresses;
        let [stage, is_marked, layout, origin] = kind.to_le_bytes();
        Some(Self {
            stage: *Stage::ALL.get(usize::from(stage))?,
            is_marked: is_marked != 0,
            origin: *[Origin::Lookup, Origin::Send, Origin::Guest].get(usize::from(origin))?,
            entry: entry?,
            range: start?..end?,
            exit: exit?,
            abort,
            descriptor,
            layout,
        })
    }

    /// Whether the two are copies of one reader.
    pub fn is_same_kind(&self, other: &Self) -> bool {
        let kind = |of: &Self| (of.stage, of.is_marked, of.layout, of.origin);
        kind(self) == kind(other)
    }

    /// The same reader, once its file is loaded at `base`.
    pub fn moved_by(&self, base: usize) -> Self {
        Self {
            entry: base + self.entry,
            range: base + self.range.start..base + self.range.end,
            exit: base + self.exit,
            abort: self.abort.map(|abort| base + abort),
            descriptor: self.descriptor.map(|descriptor| base + descriptor),
            ..*self
        }
    }

    /// Whether it was built for tables of this shape.
    pub fn serves(&self, shape: Shape) -> bool {
        self.layout == layout_code(shape)
    }
}

/// The records of the program or shared library that this is linked into. Async-signal-safe.
pub fn records() -> impl Iterator<Item = Record> {
    let (start, stop) = super::host::record_bounds();
    // SAFETY: the linker puts those symbols at the ends of a read-only section.
    let section = unsafe { std::slice::from_raw_parts(start, stop.addr() - start.addr()) };
    let (records, _) = section.as_chunks();
    records
        .iter()
        .filter_map(|bytes| Record::decode(bytes.as_ptr().addr(), bytes))
        .filter(|record| record.stage != Stage::Anchor)
}
