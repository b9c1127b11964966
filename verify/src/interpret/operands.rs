//! Holds a block's instructions to what its operands and options promise the compiler.
//!
//! A broken promise may do no harm in one build, and change any value in the next.

use std::collections::BTreeSet;

use cache_core::seam::transcript::{Block, Operand};
use suite_common::report::Property;

use super::Violation;
use crate::machine::assembly::listing::{Listing, Routine};
use crate::machine::assembly::meaning::Cell;
use crate::machine::decode::{Access, Direction, Instruction, Registers};

pub fn check(listing: &Listing, block: &Block, routine: &Routine) -> Result<(), Violation> {
    let registers = |directions: &[&str]| -> Registers {
        let is_wanted = |operand: &Operand| matches!(operand, Operand::Register { direction, .. } if directions.contains(direction));
        let wanted =
            block.operands.iter().zip(&routine.registers).filter(|((_, each), _)| is_wanted(each));
        wanted.filter_map(|(_, register)| *register).collect()
    };
    let (inputs, late) = (registers(&["in"]), registers(&["lateout", "inlateout"]));
    let outputs = registers(&["out", "inout"]) | late;
    let is_on_stack = |access: Access| access.base == Some(listing.image.arch.stack_pointer());
    let has = |option| block.options.contains(&option);
    let reads_input = |each: &&Instruction| {
        (each.reads | each.access.map(|access| access.address()).unwrap_or_default())
            .overlaps(inputs)
    };
    for instruction in reachable(listing, routine, vec![routine.code.start]) {
        let sets = &listing.statements[&instruction.address].meaning.sets;
        let direction = instruction.access.map(|access| access.direction);
        let later = || reachable(listing, routine, successors(listing, instruction));
        let offence = if !(instruction.writes - outputs).is_empty() {
            "writes a register that is not an output"
        } else if instruction.writes.overlaps(late) && later().iter().any(reads_input) {
            "writes a late output, which may share its register with an input that is still needed"
        } else if has("preserves_flags") && sets.iter().any(|set| matches!(set.0, Cell::Flag(_))) {
            "changes flags that are said to be preserved"
        } else if direction.is_some() && (has("nomem") || has("pure")) {
            "accesses shared memory in a block that the compiler may move or drop"
        } else if direction.is_some_and(|direction| direction != Direction::Load) && has("readonly")
        {
            "stores in a block that is said only to read"
        } else if instruction.access.is_some_and(is_on_stack) && has("nostack") {
            "uses the stack in a block that is said not to"
        } else {
            continue;
        };
        return Err(Violation(Property::RightValue, format!("`{}` {offence}", instruction.text)));
    }
    Ok(())
}

/// What can run from `waiting` on, before the block ends.
fn reachable<'a>(
    listing: &'a Listing,
    routine: &Routine,
    mut waiting: Vec<u64>,
) -> Vec<&'a Instruction> {
    let (mut seen, mut found) = (BTreeSet::from([routine.code.end]), Vec::new());
    while let Some(address) = waiting.pop() {
        if let Some(instruction) =
            listing.image.written.get(&address).filter(|_| seen.insert(address))
        {
            waiting.extend(successors(listing, instruction));
            found.push(instruction);
        }
    }
    found
}

/// A restart can follow any protected instruction.
fn successors(listing: &Listing, instruction: &Instruction) -> Vec<u64> {
    let records = listing.image.records.iter();
    let covering = records.filter(|record| record.range.contains(&(instruction.address as usize)));
    let aborts = covering.filter_map(|record| Some(record.abort? as u64));
    aborts.chain(instruction.successors()).collect()
}
