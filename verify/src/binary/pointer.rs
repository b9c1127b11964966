//! Follows the bucket pointer from its load, through every register computed from it.

use std::collections::HashSet;

use cache_core::seam::Record;

use super::Flaw;
use crate::machine::code::{Addresses, Code};
use crate::machine::decode::{Flow, Instruction, Registers};

/// Inside the range, each access but the pointer's load goes through the pointer, so none can use
/// one loaded earlier. After the end or an abort none does, up to the next call or return.
pub fn check(code: &impl Code, record: &Record, body: &[Instruction]) -> Result<(), Flaw> {
    let range = record.protected();
    let mut accesses = body.iter().filter(|instruction| instruction.access.is_some());
    let (Some(load), Some(_)) = (accesses.next(), accesses.next()) else {
        return Err(Flaw::from("the range does not both load a pointer and use it".to_string()));
    };

    let mut seen = HashSet::new();
    let mut waiting = vec![(range.start, Registers::default(), true)];
    while let Some(state @ (address, holders, is_protected)) = waiting.pop() {
        if !seen.insert(state) || (!is_protected && holders.is_empty()) {
            continue;
        }
        let instruction = code.instruction(address)?;
        let uses_pointer = instruction.access.map(|access| access.address().overlaps(holders));
        match uses_pointer {
            Some(false) if is_protected && address != load.address => {
                let what = "uses a pointer that was not loaded inside the range";
                return Err(format!("{instruction} {what}").into());
            }
            Some(true) if !is_protected => {
                return Err(format!("{instruction} reads the table after the range").into());
            }
            _ => {}
        }
        if is_protected {
            waiting.extend(record.abort.map(|abort| (abort as u64, holders, false)));
        }
        let is_source = is_protected && address == load.address;
        let holders = if is_source || instruction.reads.overlaps(holders) {
            holders | instruction.writes
        } else {
            holders - instruction.writes
        };
        if !matches!(instruction.flow, Flow::Call(_)) {
            let state = |next| (next, holders, is_protected && range.contains(&next));
            waiting.extend(instruction.successors().into_iter().map(state));
        }
    }
    Ok(())
}
