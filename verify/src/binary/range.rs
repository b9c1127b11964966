//! What a protected range may contain.

use cache_core::seam::Record;

use super::Flaw;
use crate::machine::code::Addresses;
use crate::machine::decode::{Direction, Flow, Instruction};

pub fn check_mask_load(body: &[Instruction]) -> Result<(), Flaw> {
    match body {
        [only] if only.access.is_some_and(|access| access.direction == Direction::Load) => Ok(()),
        _ => Err(Flaw::from("the range is not a single load".to_string())),
    }
}

/// Control leaves only at the end, and a restart has nothing to undo.
pub fn check(record: &Record, body: &[Instruction]) -> Result<(), Flaw> {
    let stays = |target| {
        target == record.protected().end || body.iter().any(|inside| inside.address == target)
    };
    for instruction in body {
        let offence = match (instruction.flow, instruction.access.map(|access| access.direction)) {
            (Flow::Call(_), _) => "is a call",
            (Flow::SystemCall, _) => "is a system call",
            (Flow::IndirectJump | Flow::Return | Flow::Trap, _) => "leaves the range",
            (Flow::Jump(target) | Flow::Branch(target), _) if !stays(target) => {
                "goes to no instruction of the range"
            }
            (_, Some(Direction::Update)) => "is a read-modify-write",
            (_, Some(Direction::Store)) if record.probes() => "is a store",
            _ => continue,
        };
        return Err(format!("{instruction} {offence}").into());
    }
    Ok(())
}
