//! Machine code that can be read by address: a file's, or this process's own.

use std::ops::Range;

use cache_core::seam::{Record, Stage};

use super::decode::{Arch, Instruction};

pub trait Code {
    fn arch(&self) -> Arch;

    /// The bytes from `address` on, enough for an instruction if one is there.
    fn bytes(&self, address: u64) -> Option<&[u8]>;

    /// The instruction at `address`, if it is known from text and not from its bytes.
    fn written(&self, _address: u64) -> Option<&Instruction> {
        None
    }

    fn instruction(&self, address: u64) -> Result<Instruction, String> {
        if let Some(instruction) = self.written(address) {
            return Ok(instruction.clone());
        }
        self.bytes(address)
            .and_then(|bytes| self.arch().decode(bytes, address))
            .ok_or_else(|| format!("there is no instruction at {address:#x}"))
    }

    /// The instructions that exactly fill `range`.
    fn instructions(&self, range: Range<u64>) -> Result<Vec<Instruction>, String> {
        let (mut instructions, mut address) = (Vec::new(), range.start);
        while address < range.end {
            let instruction = self.instruction(address)?;
            address = instruction.end();
            instructions.push(instruction);
        }
        if address != range.end {
            return Err(format!(
                "no instruction from {:#x} on ends at {:#x}",
                range.start, range.end
            ));
        }
        Ok(instructions)
    }
}

/// The code of this process, which a forked child shares.
pub struct OwnCode(());

impl OwnCode {
    /// # Safety
    /// It is asked only for the addresses of instructions of this program.
    pub unsafe fn new() -> Self {
        Self(())
    }
}

impl Code for OwnCode {
    fn arch(&self) -> Arch {
        Arch::HOST
    }

    fn bytes(&self, address: u64) -> Option<&[u8]> {
        const LONGEST_INSTRUCTION: usize = 15;
        let start = std::ptr::with_exposed_provenance(address as usize);
        // SAFETY: code is mapped and constant, and the linker puts more sections after it.
        Some(unsafe { std::slice::from_raw_parts(start, LONGEST_INSTRUCTION) })
    }
}

/// A record's addresses, in the type that the decoders use.
pub trait Addresses {
    /// The protected instructions.
    fn protected(&self) -> Range<u64>;
    /// Those, with the arming before and the disarming after.
    fn whole(&self) -> Range<u64>;
    /// Whether it loads a bucket pointer and looks in the table.
    fn probes(&self) -> bool;
}

impl Addresses for Record {
    fn protected(&self) -> Range<u64> {
        self.range.start as u64..self.range.end as u64
    }

    fn whole(&self) -> Range<u64> {
        self.entry as u64..self.exit as u64
    }

    fn probes(&self) -> bool {
        matches!(self.stage, Stage::First | Stage::Scan | Stage::Group)
    }
}
