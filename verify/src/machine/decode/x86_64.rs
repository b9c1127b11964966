//! x86_64, through iced-x86.

use iced_x86::{
    self as iced, Decoder, DecoderOptions, FlowControl, Formatter, InstructionInfoFactory,
    IntelFormatter, Mnemonic, OpAccess, OpKind, UsedMemory,
};

use super::{
    Access, Arch, Direction, Flow, Glance, Instruction, Register, Registers, Strength, Sum, VECTORS,
};

pub fn decode(bytes: &[u8], address: u64) -> Option<Instruction> {
    let decoded = Decoder::with_ip(64, bytes, address, DecoderOptions::NONE).decode();
    if decoded.is_invalid() {
        return None;
    }
    let mut text = String::new();
    IntelFormatter::new().format(&decoded, &mut text);

    let mut factory = InstructionInfoFactory::new();
    let info = factory.info(&decoded);
    let access = info.used_memory().first().map(|memory| access(&decoded, memory));
    let used = |wanted: fn(OpAccess) -> bool| -> Registers {
        let matching = info.used_registers().iter().filter(|used| wanted(used.access()));
        matching.filter_map(|used| number(used.register())).collect()
    };
    let named_sources: Registers = (0..decoded.op_count())
        .filter(|&operand| is_read(info.op_access(operand)))
        .filter_map(|operand| number(decoded.op_register(operand)))
        .collect();
    let addressing = access.map(|access| access.address()).unwrap_or_default();
    let stepped = decoded.is_stack_instruction().then_some(iced::Register::RSP);

    Some(Instruction {
        address,
        length: decoded.len() as u64,
        text,
        flow: flow(&decoded),
        reads: (used(is_read) - addressing) | named_sources,
        writes: used(is_written) - stepped.and_then(number).into_iter().collect(),
        access,
        sum: sum(&decoded),
        is_fence: decoded.mnemonic() == Mnemonic::Mfence,
    })
}

pub fn glance(bytes: &[u8], address: u64) -> Glance {
    let decoded = Decoder::with_ip(64, bytes, address, DecoderOptions::NONE).decode();
    let length = decoded.len().max(1);
    let is_signature = decoded.mnemonic() == Mnemonic::Ud1
        && bytes[..length].ends_with(&Arch::X86_64.rseq_signature().to_le_bytes());
    Glance { length: length as u64, flow: flow(&decoded), sum: sum(&decoded), is_signature }
}

/// A conditional write may keep the old value, so it counts as a read too.
fn is_read(access: OpAccess) -> bool {
    !matches!(access, OpAccess::None | OpAccess::Write | OpAccess::NoMemAccess)
}

fn is_written(access: OpAccess) -> bool {
    use OpAccess::{CondWrite, ReadCondWrite, ReadWrite, Write};
    matches!(access, Write | CondWrite | ReadWrite | ReadCondWrite)
}

fn number(register: iced::Register) -> Option<Register> {
    let number = register.full_register().number() as Register;
    if register.is_gpr() {
        Some(number)
    } else {
        register.is_vector_register().then(|| VECTORS + number)
    }
}

fn access(decoded: &iced::Instruction, memory: &UsedMemory) -> Access {
    let locked = decoded.has_lock_prefix() || decoded.mnemonic() == Mnemonic::Xchg;
    Access {
        direction: match memory.access() {
            OpAccess::Read | OpAccess::CondRead => Direction::Load,
            OpAccess::Write | OpAccess::CondWrite => Direction::Store,
            _ => Direction::Update,
        },
        strength: if locked { Strength::Locked } else { Strength::Plain },
        base: number(memory.base()),
        index: number(memory.index()),
        offset: memory.displacement() as i64,
        thread_local: memory.segment() == iced::Register::FS,
        pair: false,
    }
}

fn flow(decoded: &iced::Instruction) -> Flow {
    if matches!(decoded.mnemonic(), Mnemonic::Syscall | Mnemonic::Sysenter | Mnemonic::Int) {
        return Flow::SystemCall;
    }
    match decoded.flow_control() {
        FlowControl::Next => Flow::Next,
        FlowControl::UnconditionalBranch => Flow::Jump(decoded.near_branch_target()),
        FlowControl::ConditionalBranch => Flow::Branch(decoded.near_branch_target()),
        FlowControl::IndirectBranch | FlowControl::XbeginXabortXend => Flow::IndirectJump,
        FlowControl::Call => Flow::Call(Some(decoded.near_branch_target())),
        FlowControl::IndirectCall => Flow::Call(None),
        FlowControl::Return => Flow::Return,
        _ => Flow::Trap,
    }
}

fn sum(decoded: &iced::Instruction) -> Option<Sum> {
    let target = decoded.op0_register();
    if !target.is_gpr64() {
        return None;
    }
    let (register, constant) = match (decoded.mnemonic(), decoded.op1_kind()) {
        (Mnemonic::Mov, OpKind::Register) => (decoded.op1_register(), 0),
        (Mnemonic::Add, _) => (target, decoded.try_immediate(1).ok()?),
        (Mnemonic::Lea, _) if decoded.memory_index() == iced::Register::None => {
            (decoded.memory_base(), decoded.memory_displacement64())
        }
        _ => return None,
    };
    Some(Sum { register: number(register), constant: constant as i64 })
}
