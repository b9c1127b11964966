//! Bugs planted in machine code and descriptors, in a copy of the file or in a child process.

use cache_core::seam::Record;

use super::code::{Addresses, Code};
use super::decode::Arch;
use super::image::Image;

/// Bytes, and the address to write them at.
pub type Patch = (u64, Vec<u8>);

#[derive(Clone, Copy)]
pub enum Tamper {
    StartsLate,
    EndsEarly,
    WrongSignature,
    CallInRange,
}

impl Tamper {
    /// Plants the bug in every restartable reader of `records`, and gives the matching patches.
    pub fn plan(self, code: &impl Code, records: &mut [Record]) -> Result<Vec<Patch>, String> {
        let mut patches = Vec::new();
        for record in records.iter_mut().filter(|record| record.probes()) {
            let (Some(descriptor), Some(abort)) = (record.descriptor, record.abort) else {
                continue;
            };
            let body = code.instructions(record.protected())?;
            let [first, .., last] = &body[..] else { continue };
            match self {
                Self::StartsLate => record.range.start = first.end() as usize,
                Self::EndsEarly => record.range.end = last.address as usize,
                Self::WrongSignature => patches.push((abort as u64 - 1, vec![0])),
                Self::CallInRange => patches.push((first.address, call(code.arch(), first.length))),
            }
            let range = [record.range.start, record.range.len()].map(usize::to_le_bytes);
            patches.push((descriptor as u64 + 8, range.concat()));
        }
        Ok(patches)
    }

    pub fn apply(self, image: &mut Image) -> Result<(), String> {
        let mut records = image.records.clone();
        for (address, bytes) in self.plan(image, &mut records)? {
            image.patch(address, &bytes);
        }
        image.records = records;
        Ok(())
    }
}

/// A call through the first register, in place of an instruction of `length` bytes.
fn call(arch: Arch, length: u64) -> Vec<u8> {
    const NOP: u8 = 0x90;
    let mut bytes = match arch {
        Arch::X86_64 => vec![0xff, 0xd0],
        Arch::Aarch64 => 0xd63f_0000_u32.to_le_bytes().into(),
    };
    bytes.resize(length as usize, NOP);
    bytes
}
