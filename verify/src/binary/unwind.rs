//! Whether an unwinder that finds a thread in a reader, or on its abort path, can reach the caller.

use addr2line::gimli::{
    BaseAddresses, CfaRule, CieOrFde, EhFrame, EndianSlice, FrameDescriptionEntry, LittleEndian,
    RegisterRule, UnwindContext, UnwindSection, UnwindTableRow, constants,
};
use cache_core::seam::Record;

use crate::machine::code::{Addresses, Code};
use crate::machine::decode::{Arch, Instruction, Register};
use crate::machine::image::Image;
use crate::machine::symbolic::{State, Symbol};

type Bytes<'a> = EndianSlice<'a, LittleEndian>;
type Entry<'a> = FrameDescriptionEntry<Bytes<'a>>;

/// The offset of `start_ip` in the kernel's `struct rseq_cs`.
const START_FIELD: u8 = 8;

/// A program's `.eh_frame`.
pub struct Tables<'a> {
    arch: Arch,
    section: EhFrame<Bytes<'a>>,
    bases: BaseAddresses,
    entries: Vec<Entry<'a>>,
}

impl<'a> Tables<'a> {
    /// An unwinder would stop at a damaged entry too, so the entries from there on are left out.
    pub fn of(image: &'a Image) -> Self {
        let found = image.section(".eh_frame");
        let (address, bytes) = found.map_or((0, &[][..]), |found| (found.address, &found.bytes));
        let section = EhFrame::new(bytes, LittleEndian);
        let bases = BaseAddresses::default().set_eh_frame(address);
        let (mut entries, mut rest) = (Vec::new(), section.entries(&bases));
        while let Ok(Some(entry)) = rest.next() {
            if let CieOrFde::Fde(partial) = entry {
                entries.extend(partial.parse(EhFrame::cie_from_offset));
            }
        }
        Self { arch: image.arch(), section, bases, entries }
    }

    /// Whether both lie in one function.
    pub fn joins(&self, first: u64, second: u64) -> bool {
        self.entry(first).is_some_and(|entry| entry.contains(second))
    }

    /// Tells whether the reader unwinds at all. If it does, so must its abort path.
    pub fn check(
        &self,
        record: &Record,
        [arming, body, abort_path]: [&[Instruction]; 3],
    ) -> Result<bool, String> {
        let start = record.protected().start;
        let Some(own) = self.row(start) else { return Ok(false) };
        let mut armed = State::default();
        arming.iter().for_each(|instruction| armed.run(instruction));
        // A restart may come at any instruction of the range.
        let holds = |register: Register, wanted: Option<usize>| {
            let value = armed.value(register);
            (value.symbol, Some(value.constant as usize)) == (Symbol::Zero, wanted)
                && body.iter().chain(abort_path).all(|each| !each.writes.contains(register))
        };
        for instruction in abort_path {
            let (Some(entry), Some(row)) =
                (self.entry(instruction.address), self.row(instruction.address))
            else {
                return Err(format!("{instruction} on the abort path has no unwind table"));
            };
            let is_sound = if entry.contains(start) {
                row.cfa() == own.cfa() && row.registers().eq(own.registers())
            } else {
                self.returns_to_start(entry, &row, record, &holds)
            };
            if !is_sound {
                return Err(format!("{instruction} on the abort path unwinds to another place"));
            }
        }
        Ok(true)
    }

    /// Whether `row` is that of a frame of no size, whose caller stands at the start of the range.
    fn returns_to_start(
        &self,
        entry: &Entry,
        row: &UnwindTableRow<usize>,
        record: &Record,
        holds: &dyn Fn(Register, Option<usize>) -> bool,
    ) -> bool {
        let is_empty = matches!(*row.cfa(), CfaRule::RegisterAndOffset { register, offset: 0 }
            if self.register(register.0) == self.arch.stack_pointer());
        let column = entry.cie().return_address_register();
        let start = Some(record.range.start);
        is_empty
            && match row.register(column) {
                Some(RegisterRule::SameValue) => holds(self.register(column.0), start),
                Some(RegisterRule::Register(other)) => holds(self.register(other.0), start),
                Some(RegisterRule::Expression(place)) => {
                    match place.get(&self.section).map(|place| place.0.slice()) {
                        Ok(&[base @ 0x70..0x90, START_FIELD]) => {
                            let base = base - constants::DW_OP_breg0.0;
                            holds(self.register(base.into()), record.descriptor)
                        }
                        _ => false,
                    }
                }
                _ => false,
            }
    }

    /// DWARF numbers x86_64's first eight registers in an order of its own.
    pub fn register(&self, number: u16) -> Register {
        match (self.arch, number) {
            (Arch::X86_64, ..8) => [0, 2, 1, 3, 6, 7, 5, 4][usize::from(number)],
            _ => number.min(63) as Register,
        }
    }

    fn entry(&self, address: u64) -> Option<&Entry<'a>> {
        self.entries.iter().find(|entry| entry.contains(address))
    }

    pub fn row(&self, address: u64) -> Option<UnwindTableRow<usize>> {
        let mut context = UnwindContext::new();
        let entry = self.entry(address)?;
        entry
            .unwind_info_for_address(&self.section, &self.bases, &mut context, address)
            .ok()
            .cloned()
    }
}
