//! The code and data around a range: arming, disarming, the abort path and the descriptor.

use cache_core::seam::Record;
use suite_common::report::Property;

use super::Flaw;
use crate::machine::code::{Addresses, Code};
use crate::machine::decode::{Direction, Flow, Instruction, Registers};
use crate::machine::image::Image;
use crate::machine::symbolic::{State, Symbol};

/// The size and alignment of the kernel's `struct rseq_cs`.
pub const DESCRIPTOR: usize = 32;

/// A descriptor's version and flags, start, length and abort address.
pub fn descriptor_fields(bytes: &[u8; DESCRIPTOR]) -> [u64; 4] {
    let (words, _) = bytes.as_chunks();
    std::array::from_fn(|field| u64::from_le_bytes(words[field]))
}

pub fn has_signature(image: &Image, abort: u64) -> bool {
    let word = abort.checked_sub(4).and_then(|address| image.read(address));
    word.map(u32::from_le_bytes) == Some(image.arch().rseq_signature())
}

pub fn check(
    image: &Image,
    record: &Record,
    arming: &[Instruction],
    disarming: &[Instruction],
) -> Result<(), Flaw> {
    if let Some(odd) = arming.iter().chain(disarming).find(|each| each.flow != Flow::Next) {
        return Err(format!("{odd} could skip the arming or the disarming").into());
    }
    // The caller raises and lowers a mark. In the first release's readers, the frame did.
    if !record.is_marked || arming.iter().any(|each| each.access.is_some()) {
        check_arming(record, arming)?;
    }
    let store = |instruction: Option<&Instruction>| {
        instruction?.access.filter(|access| access.direction != Direction::Load)
    };
    let lowers_mark = store(disarming.last()).map(|access| (access.address(), access.offset))
        == store(arming.last()).map(|access| (access.address(), access.offset));
    if record.is_marked && !lowers_mark {
        return Err(Flaw(Property::Frees, "the last instruction does not lower the mark".into()));
    }

    let abort = record.abort.ok_or_else(|| "there is no abort path".to_string())? as u64;
    abort_path(image, record, abort)?;
    if !record.is_marked {
        check_descriptor(image, record, abort)?;
    }
    Ok(())
}

/// The kernel disarms a thread that it interrupts outside the range, so no instruction may come
/// between the arming store and the start.
fn check_arming(record: &Record, arming: &[Instruction]) -> Result<(), Flaw> {
    let (store, before) = arming.split_last().ok_or_else(|| "nothing arms it".to_string())?;
    let mut state = State::default();
    before.iter().for_each(|instruction| state.run(instruction));
    let is_own = store.access.is_some_and(|access| {
        let sources = state.address(&access).sources;
        let mut inputs = before.iter().filter(|each| sources.contains(&each.address));
        access.direction != Direction::Load
            && (access.thread_local || inputs.any(|each| each.text.ends_with("tpidr_el0")))
    });
    if !is_own {
        return Err(format!("{store}, just before the start, is no thread-local store").into());
    }
    let stores_descriptor = store.reads.iter().map(|register| state.value(register)).any(|value| {
        value.symbol == Symbol::Zero && Some(value.constant as usize) == record.descriptor
    });
    if !record.is_marked && !stores_descriptor {
        return Err(format!("{store} does not store the descriptor's address").into());
    }
    Ok(())
}

/// It lies outside the reader, touches no memory, and goes straight to the end.
pub fn abort_path(image: &Image, record: &Record, abort: u64) -> Result<Vec<Instruction>, Flaw> {
    let (mut path, mut address) = (Vec::new(), abort);
    loop {
        let instruction = image.instruction(address)?;
        let is_plain = instruction.access.is_none() && !record.whole().contains(&address);
        let is_last = instruction.flow == Flow::Jump(record.protected().end);
        if !is_plain || !is_last && instruction.flow != Flow::Next {
            return Err(format!("{instruction} has no place on the abort path").into());
        }
        address = instruction.end();
        path.push(instruction);
        if is_last {
            return Ok(path);
        }
    }
}

/// An arm64 linker may send a branch between sections through a veneer, which changes x16 and
/// x17. So nothing after the end may use what they held, in a program of any size.
pub fn check_veneer(image: &Image, record: &Record) -> Result<(), Flaw> {
    let mut seen = Vec::new();
    let mut waiting = vec![(record.protected().end, Registers::from_iter([16, 17]))];
    while let Some(state @ (address, changed)) = waiting.pop() {
        if changed.is_empty() || seen.contains(&state) {
            continue;
        }
        seen.push(state);
        let instruction = image.instruction(address)?;
        let addressing = instruction.access.map(|access| access.address()).unwrap_or_default();
        if (instruction.reads | addressing).overlaps(changed) {
            let what = format!("{instruction} uses x16 or x17, which a veneer may have changed");
            return Err(Flaw(Property::RightValue, what));
        }
        if !matches!(instruction.flow, Flow::Call(_)) {
            let changed = changed - instruction.writes;
            waiting.extend(instruction.successors().into_iter().map(|next| (next, changed)));
        }
    }
    Ok(())
}

fn check_descriptor(image: &Image, record: &Record, abort: u64) -> Result<(), Flaw> {
    let range = record.protected();
    let wanted = [0, range.start, range.end - range.start, abort];
    let found = record
        .descriptor
        .filter(|address| address % DESCRIPTOR == 0)
        .and_then(|address| image.read(address as u64))
        .map(|bytes| descriptor_fields(&bytes))
        .ok_or_else(|| "the descriptor is missing or misaligned".to_string())?;
    if found != wanted {
        return Err(format!("the descriptor holds {found:x?} where it needs {wanted:x?}").into());
    }
    if !has_signature(image, abort) {
        let what = "the abort path lacks the signature, so a restart would kill the process";
        return Err(Flaw(Property::Terminates, what.into()));
    }
    Ok(())
}
