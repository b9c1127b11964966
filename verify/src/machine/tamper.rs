//! Bugs planted in machine code and descriptors, in a copy of the file or in a child process.

use cache_core::seam::Record;

use super::code::{Addresses, Code};
use super::decode::{Arch, Flow, Instruction};
use super::image::Image;

/// Bytes, and the address to write them at.
pub type Patch = (u64, Vec<u8>);

#[derive(Clone, Copy)]
pub enum Tamper {
    StartsLate,
    EndsEarly,
    WrongSignature,
    CallInRange,
    /// The reader overwrites the register through which its abort path unwinds.
    LosesWayBack,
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
                Self::CallInRange => patches.push(overwrite(code.arch(), first, CALL)),
                Self::LosesWayBack => {
                    let abort = code.instruction(abort as u64)?;
                    let (zeroing, next) = (ZERO_R11_OR_X17, code.instruction(abort.end())?);
                    let both = Instruction { length: abort.length + next.length, ..abort };
                    patches.extend(
                        (next.flow == Flow::Next).then(|| overwrite(code.arch(), &both, zeroing)),
                    );
                }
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

/// An instruction for x86_64, and the same for arm64.
type Encodings = (&'static [u8], u32);

/// A call through the first register.
const CALL: Encodings = (&[0xff, 0xd0], 0xd63f_0000);
const ZERO_R11_OR_X17: Encodings = (&[0x45, 0x31, 0xdb], 0xd280_0011);

fn overwrite(arch: Arch, place: &Instruction, (x86_64, aarch64): Encodings) -> Patch {
    const NOP: u8 = 0x90;
    let mut bytes = match arch {
        Arch::X86_64 => x86_64.to_vec(),
        Arch::Aarch64 => return (place.address, aarch64.to_le_bytes().into()),
    };
    bytes.resize(place.length as usize, NOP);
    (place.address, bytes)
}
