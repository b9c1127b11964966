//! arm64, through yaxpeax-arm, which gives operands but does not say which are read or written.

use yaxpeax_arch::{Decoder, U8Reader};
use yaxpeax_arm::armv8::a64::{self, InstDecoder, Opcode, Operand, SizeCode};

use super::{
    Access, Arch, Direction, Flow, Glance, Instruction, Register, Registers, Strength, Sum, VECTORS,
};

const ZERO_REGISTER: u16 = 31;

pub fn decode(bytes: &[u8], address: u64) -> Option<Instruction> {
    let decoded = InstDecoder::default().decode(&mut U8Reader::new(bytes)).ok()?;
    let text = decoded.to_string();
    let mnemonic = text.split(' ').next()?;
    let access = access(&decoded, mnemonic);
    let flow = flow(&decoded, address);

    let operands = decoded.operands.each_ref().map(registers);
    let all = |some: &[Registers]| some.iter().fold(Registers::default(), |all, &one| all | one);
    let none = Registers::default();
    let (reads, writes) = match access.map(|access| access.direction) {
        Some(Direction::Load) => (none, all(&operands)),
        Some(Direction::Store) => (all(&operands), none),
        Some(Direction::Update) => (all(&operands), all(&operands)),
        None if flow != Flow::Next || only_reads(decoded.opcode) => (all(&operands), none),
        None if keeps_part_of_target(&decoded, mnemonic) => (all(&operands), operands[0]),
        None => (all(&operands[1..]), operands[0]),
    };
    Some(Instruction {
        address,
        length: 4,
        flow,
        reads,
        writes,
        access,
        sum: sum(&decoded, address),
        is_fence: matches!(decoded.opcode, Opcode::DMB(_) | Opcode::DSB(_)),
        text,
    })
}

pub fn glance(bytes: &[u8], address: u64) -> Glance {
    let decoded = InstDecoder::default().decode(&mut U8Reader::new(bytes)).ok();
    Glance {
        length: 4,
        flow: decoded.map_or(Flow::Trap, |decoded| flow(&decoded, address)),
        sum: decoded.and_then(|decoded| sum(&decoded, address)),
        is_signature: bytes.starts_with(&Arch::Aarch64.rseq_signature().to_le_bytes()),
    }
}

fn only_reads(opcode: Opcode) -> bool {
    matches!(opcode, Opcode::CCMP | Opcode::CCMN | Opcode::FCMP | Opcode::FCMPE | Opcode::MSR)
}

fn keeps_part_of_target(decoded: &a64::Instruction, mnemonic: &str) -> bool {
    use Opcode::{BFM, BIF, BIT, BSL, INS, MOVK, SLI, SRI};
    matches!(decoded.opcode, MOVK | BFM | INS | BSL | BIT | BIF | SLI | SRI)
        || (decoded.opcode != Opcode::PACGA
            && ["pac", "aut", "xpac"].iter().any(|family| mnemonic.starts_with(family)))
}

/// The registers that an operand names as data.
fn registers(operand: &Operand) -> Registers {
    let general = |first: u16, count: u16| {
        (first..first + count).filter(|&n| n < ZERO_REGISTER).map(|n| n as Register).collect()
    };
    let vectors = |first: u16, count: u8| {
        (0..count).map(|step| VECTORS + (first as Register + step) % 32).collect()
    };
    match *operand {
        Operand::Register(_, n) | Operand::RegShift(_, _, _, n) => general(n, 1),
        Operand::RegisterPair(_, n) => general(n, 2),
        Operand::RegisterOrSP(_, n) => Registers::from_iter([n as Register]),
        Operand::SIMDRegister(_, n)
        | Operand::SIMDRegisterElements(_, n, _)
        | Operand::SIMDRegisterElementsLane(_, n, _, _)
        | Operand::SIMDRegisterElementsMultipleLane(_, n, _, _, _) => vectors(n, 1),
        Operand::SIMDRegisterGroup(_, n, _, count)
        | Operand::SIMDRegisterGroupLane(n, _, count, _) => vectors(n, count),
        _ => Registers::default(),
    }
}

fn access(decoded: &a64::Instruction, mnemonic: &str) -> Option<Access> {
    let is = |families: &[&str]| families.iter().any(|family| mnemonic.starts_with(family));
    let (base, index, offset) = decoded.operands.iter().find_map(|operand| match *operand {
        Operand::RegPreIndex(base, offset, _) => Some((Some(base), None, offset)),
        Operand::RegPostIndex(base, _) | Operand::RegPostIndexReg(base, _) => {
            Some((Some(base), None, 0))
        }
        Operand::RegRegOffset(base, index, ..) => {
            Some((Some(base), (index != ZERO_REGISTER).then_some(index), 0))
        }
        Operand::PCOffset(_) if is(&["ldr"]) => Some((None, None, 0)),
        _ => None,
    })?;
    let arithmetic = ["add", "clr", "eor", "set", "smax", "smin", "umax", "umin"];
    let (direction, strength) = if is(&["cas", "swp", "ldx", "ldax", "stx", "stlx"])
        || arithmetic.iter().any(|operation| mnemonic[2..].starts_with(operation))
    {
        (Direction::Update, Strength::Locked)
    } else if is(&["ldar"]) {
        (Direction::Load, Strength::Acquire)
    } else if is(&["ldap"]) {
        (Direction::Load, Strength::WeakAcquire)
    } else if is(&["stlr", "stlur"]) {
        (Direction::Store, Strength::Release)
    } else if is(&["st"]) {
        (Direction::Store, Strength::Plain)
    } else {
        (Direction::Load, Strength::Plain)
    };
    Some(Access {
        direction,
        strength,
        base: base.map(|n| n as Register),
        index: index.map(|n| n as Register),
        offset: offset.into(),
        thread_local: false,
        pair: is(&["ldp", "stp", "ldnp", "stnp"]),
    })
}

fn flow(decoded: &a64::Instruction, address: u64) -> Flow {
    use Opcode::*;
    let target = decoded.operands.iter().find_map(|operand| match *operand {
        Operand::PCOffset(offset) => Some(address.wrapping_add_signed(offset)),
        _ => None,
    });
    match (decoded.opcode, target) {
        (B, Some(target)) => Flow::Jump(target),
        (Bcc(_) | BCcc(_) | CBZ | CBNZ | TBZ | TBNZ, Some(target)) => Flow::Branch(target),
        (BR | BRAA | BRAAZ | BRAB | BRABZ, _) => Flow::IndirectJump,
        (BL | BLR | BLRAA | BLRAAZ | BLRAB | BLRABZ, _) => Flow::Call(target),
        (SVC | HVC | SMC, _) => Flow::SystemCall,
        (RET | RETAA | RETAB, _) => Flow::Return,
        (BRK | HLT | UDF, _) => Flow::Trap,
        _ => Flow::Next,
    }
}

fn sum(decoded: &a64::Instruction, address: u64) -> Option<Sum> {
    use Operand::{ImmShift, Immediate, PCOffset, RegShift, RegisterOrSP};
    use SizeCode::X;
    let (register, constant) = match (decoded.opcode, &decoded.operands[1..3]) {
        (Opcode::ADR, &[PCOffset(offset), _]) => (None, address as i64 + offset),
        (Opcode::ADRP, &[PCOffset(offset), _]) => (None, (address & !0xfff) as i64 + offset),
        (Opcode::ADD, &[RegisterOrSP(X, n), Immediate(value)]) => (Some(n), value.into()),
        (Opcode::SUB, &[RegisterOrSP(X, n), Immediate(value)]) => (Some(n), -i64::from(value)),
        (Opcode::ADD, &[RegisterOrSP(X, n), ImmShift(value, shift)]) => {
            (Some(n), i64::from(value) << shift)
        }
        (Opcode::ORR, &[Operand::Register(X, ZERO_REGISTER), RegShift(_, 0, X, n)])
            if n != ZERO_REGISTER =>
        {
            (Some(n), 0)
        }
        _ => return None,
    };
    Some(Sum { register: register.map(|n| n as Register), constant })
}
