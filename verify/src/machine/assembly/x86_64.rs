//! The meaning of the x86_64 instructions that a reader might use, in Intel's notation.

use super::expression::{Labels, evaluate};
use super::meaning::{Cell, Flag, Flags, Function, Meaning, Term, Transfer};
use crate::machine::decode::{Direction, Flow, Register, VECTORS};

const RAX: Register = 0;
const RDX: Register = 2;
const RSP: Register = 4;
const XMM_IN_SAVE_AREA: u64 = 160;
const VECTOR_BITS: u64 = 128;
const SIZES: [(&str, u64); 4] = [("byte", 8), ("word", 16), ("dword", 32), ("qword", 64)];

/// The name of a register's low `bits` bits.
pub fn name(register: Register, bits: u64) -> String {
    const FIRST: [&str; 8] = ["ax", "cx", "dx", "bx", "sp", "bp", "si", "di"];
    match (FIRST.get(usize::from(register)), bits) {
        _ if register >= VECTORS => format!("xmm{}", register - VECTORS),
        (Some(name), 8) => format!("{}l", name.trim_end_matches('x')),
        (Some(name), 16) => (*name).into(),
        (Some(name), 32) => format!("e{name}"),
        (Some(name), _) => format!("r{name}"),
        (None, 8) => format!("r{register}b"),
        (None, 16) => format!("r{register}w"),
        (None, 32) => format!("r{register}d"),
        (None, _) => format!("r{register}"),
    }
}

/// A register's number and width.
pub fn register(text: &str) -> Option<(Register, u64)> {
    use std::collections::HashMap;
    use std::sync::LazyLock;
    static BY_NAME: LazyLock<HashMap<String, (Register, u64)>> = LazyLock::new(|| {
        let general = (0..16).flat_map(|number| SIZES.map(|(_, bits)| (number, bits)));
        let all = general.chain((0..16).map(|number| (VECTORS + number, VECTOR_BITS)));
        all.map(|(number, bits)| (name(number, bits), (number, bits))).collect()
    });
    BY_NAME.get(text).copied()
}

#[derive(Clone)]
enum Operand {
    Register(Register, u64),
    Immediate(u64),
    /// With its width, if that is spelled out.
    Memory(Transfer, Option<u64>),
}

pub fn read(mnemonic: &str, operands: &[&str], labels: Labels) -> Result<Meaning, String> {
    let operands: Vec<_> =
        operands.iter().map(|text| operand(text, labels)).collect::<Result<_, _>>()?;
    let width = |operand: &Operand| match *operand {
        Operand::Register(_, bits) => Some(bits.min(64)),
        Operand::Memory(_, bits) => bits,
        Operand::Immediate(_) => None,
    };
    let bits = operands.iter().find_map(width).unwrap_or(64);
    let mut line = Line { operands, bits, meaning: Meaning::NOTHING };
    if line.computes(mnemonic)?
        || line.computes_vector(mnemonic)?
        || line.saves(mnemonic)?
        || line.steers(mnemonic)?
    {
        return Ok(line.meaning);
    }
    Err(format!("the instruction `{mnemonic}` is unknown"))
}

fn operand(text: &str, labels: Labels) -> Result<Operand, String> {
    if let Some((number, bits)) = register(text) {
        return Ok(Operand::Register(number, bits));
    }
    let Some((prefix, inside)) = text.strip_suffix(']').and_then(|text| text.split_once('['))
    else {
        return Ok(Operand::Immediate(evaluate(text.trim_start_matches("short "), labels)? as u64));
    };
    let (mut base, mut index, mut constant) = (None, None, String::from("0"));
    for part in inside.replace('-', "+-").split('+').map(str::trim) {
        let (first, scale) = part.split_once('*').unwrap_or((part, "1"));
        match register(first.trim()) {
            // A label beside it stands for its own address.
            None if part == "rip" || part.is_empty() => {}
            None => constant = format!("{constant} + {part}"),
            Some((number, 64)) if base.is_none() && first == part => base = Some(number),
            Some((number, 64)) if index.is_none() => {
                index = Some((number, Term::register(number) * evaluate(scale, labels)? as u64));
            }
            Some(_) => return Err("its way of addressing is unknown".into()),
        }
    }
    let mut transfer = Transfer::at(base, index, evaluate(&constant, labels)?);
    let mut bits = None;
    for word in prefix.split_whitespace().filter(|&word| word != "ptr") {
        match SIZES.iter().find(|(size, _)| *size == word) {
            Some(&(_, size)) => bits = Some(size),
            None if word == "fs:" => {
                transfer.access.thread_local = true;
                transfer.address = Term::ThreadPointer + transfer.address;
            }
            None => return Err(format!("the prefix `{word}` is unknown")),
        }
    }
    Ok(Operand::Memory(transfer, bits))
}

struct Line {
    operands: Vec<Operand>,
    /// The width of the first operand that has one.
    bits: u64,
    meaning: Meaning,
}

impl Line {
    fn computes(&mut self, mnemonic: &str) -> Result<bool, String> {
        let bits = self.bits;
        let result = match mnemonic {
            "mov" | "movabs" | "movzx" => self.value(1)?,
            "movsxd" => {
                if let Some(Operand::Memory(_, bits)) = self.operands.get_mut(1) {
                    *bits = Some(32);
                }
                self.value(1)?.signed(32)
            }
            "bswap" => Function::ReverseBytes.of([self.value(0)?]) >> (64 - bits),
            "mul" if bits == 64 => {
                let (a, b) = (Term::register(RAX), self.value(0)?);
                let high = Function::MulHigh.of([a.clone(), b.clone()]);
                self.meaning.sets = vec![(Cell::Low(RAX), a * b), (Cell::Low(RDX), high)];
                self.meaning.set_flags(Flags([const { Term::Undefined }; 4]));
                return Ok(true);
            }
            "lea" => match self.operand(1)? {
                Operand::Memory(transfer, _) => transfer.address,
                _ => return Err("it has no address".into()),
            },
            "add" | "sub" | "cmp" | "and" | "test" | "or" | "xor" => {
                let result = self.arithmetic(mnemonic)?;
                if matches!(mnemonic, "cmp" | "test") {
                    return Ok(true);
                }
                result
            }
            "inc" | "dec" => {
                let (value, is_up) = (self.value(0)?, mnemonic == "inc");
                let of = if is_up { Flags::of_sum } else { Flags::of_difference };
                let flags = of(value.clone(), 1.into(), bits);
                self.meaning.set_flags(flags.with(Flag::Carry, |_| Flag::Carry.into()));
                if is_up { value + 1 } else { value - 1 }
            }
            "neg" => {
                let value = self.value(0)?;
                self.meaning.set_flags(Flags::of_difference(0.into(), value.clone(), bits));
                Term::Const(0) - value
            }
            "not" => !self.value(0)?,
            "shl" | "shr" | "sar" | "ror" | "rol" | "imul" | "tzcnt" | "bsf" => {
                // No reader may lean on the flags that these leave.
                self.meaning.set_flags(Flags([const { Term::Undefined }; 4]));
                self.bitwise(mnemonic)?
            }
            _ => match (mnemonic.strip_prefix("cmov"), mnemonic.strip_prefix("set")) {
                (Some(name), _) => condition(name)?.select(self.value(1)?, self.value(0)?),
                (_, Some(name)) => condition(name)?,
                _ => return Ok(false),
            },
        };
        self.set(result)?;
        Ok(true)
    }

    fn arithmetic(&mut self, mnemonic: &str) -> Result<Term, String> {
        let (a, b, bits) = (self.value(0)?, self.value(1)?, self.bits);
        let logic = |result: Term| (Flags::of_logic(result.clone(), bits), result);
        let (flags, result) = match mnemonic {
            "add" => (Flags::of_sum(a.clone(), b.clone(), bits), a + b),
            "sub" | "cmp" => (Flags::of_difference(a.clone(), b.clone(), bits), a - b),
            "and" | "test" => logic(a & b),
            "or" => logic(a | b),
            _ if a == b => logic(0.into()),
            _ => logic(a ^ b),
        };
        self.meaning.set_flags(flags);
        Ok(result)
    }

    fn bitwise(&mut self, mnemonic: &str) -> Result<Term, String> {
        let (last, bits) = (self.operands.len().max(2) - 1, self.bits);
        let b = self.value(last)?;
        if matches!(mnemonic, "tzcnt" | "bsf") {
            // Without BMI the first is the second, which leaves the result for 0 open.
            return Ok(b.clone().select(Function::TrailingZeros.of([b]), Term::Undefined));
        }
        let (a, count) = (self.value(last - 1)?, b.clone() & (bits.max(32) - 1));
        Ok(match mnemonic {
            "shl" => a << count,
            "shr" => a >> count,
            "sar" => Function::SignedRight.of([a.signed(bits), count]),
            "ror" => a.rotated(count, bits),
            "rol" => a.rotated(Term::Const(bits) - count, bits),
            _ => a * b,
        })
    }

    fn computes_vector(&mut self, mnemonic: &str) -> Result<bool, String> {
        let halves = |line: &Self, index: usize| match line.operand(index)? {
            Operand::Register(number, VECTOR_BITS) => {
                Ok([Cell::Low(number), Cell::High(number)].map(Term::Cell))
            }
            _ => Err(String::from("it needs a vector register")),
        };
        let [low, high] = match mnemonic {
            "movq" => [self.value(1)?, 0.into()],
            "pcmpeqb" => {
                let ([a, b], [c, d]) = (halves(self, 0)?, halves(self, 1)?);
                [Function::EqualBytes.of([a, c]), Function::EqualBytes.of([b, d])]
            }
            "xorps" | "pxor" => {
                let ([a, b], [c, d]) = (halves(self, 0)?, halves(self, 1)?);
                [a ^ c, b ^ d]
            }
            "pmovmskb" => {
                let [low, high] = halves(self, 1)?.map(|half| Function::ByteSigns.of([half]));
                [low | high << 8, 0.into()]
            }
            _ => return Ok(false),
        };
        self.set(low)?;
        if let Operand::Register(number, VECTOR_BITS) = self.operand(0)? {
            self.meaning.sets.push((Cell::High(number), high));
        }
        Ok(true)
    }

    fn saves(&mut self, mnemonic: &str) -> Result<bool, String> {
        let on_stack = |offset| Operand::Memory(Transfer::at(Some(RSP), None, offset), None);
        let vectors =
            || (VECTORS..VECTORS + 16).flat_map(|each| [Cell::Low(each), Cell::High(each)]);
        match (mnemonic, &self.operands[..]) {
            ("push" | "pop", [register @ Operand::Register(_, 64)]) => {
                let (register, is_push) = (register.clone(), mnemonic == "push");
                self.operands = if is_push {
                    vec![on_stack(-8), register]
                } else {
                    vec![register, on_stack(0)]
                };
                self.computes("mov")?;
                let step = if is_push { 8_u64.wrapping_neg() } else { 8 };
                self.meaning.sets.push((Cell::Low(RSP), Term::register(RSP) + step));
            }
            // Of all that these move, only the xmm registers are followed.
            ("xsave" | "fxsave" | "xrstor" | "fxrstor", [Operand::Memory(area, _)]) => {
                let address = area.address.clone() + XMM_IN_SAVE_AREA;
                let mut transfer = Transfer { address, items: vectors().count(), ..area.clone() };
                if mnemonic.ends_with("save") {
                    transfer.access.direction = Direction::Store;
                    transfer.stored = vectors().map(Term::Cell).collect();
                } else {
                    self.meaning.sets = vectors().zip((0..).map(Term::Loaded)).collect();
                }
                self.meaning.transfer = Some(transfer);
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn steers(&mut self, mnemonic: &str) -> Result<bool, String> {
        let target = match self.operands.first() {
            Some(&Operand::Immediate(target)) => Some(target),
            _ => None,
        };
        let (flow, decider) = match (mnemonic, target) {
            ("jmp", Some(target)) => (Flow::Jump(target), None),
            ("jmp", None) => (Flow::IndirectJump, Some(self.value(0)?)),
            ("call", _) => (Flow::Call(target), None),
            ("ret", _) => (Flow::Return, None),
            ("syscall", _) => (Flow::SystemCall, None),
            ("ud2" | "int3", _) => (Flow::Trap, None),
            ("nop" | "pause" | "endbr64" | "mfence", _) => (Flow::Next, None),
            (_, Some(target)) if mnemonic.starts_with('j') => {
                (Flow::Branch(target), Some(condition(&mnemonic[1..])?))
            }
            _ => return Ok(false),
        };
        self.meaning.is_fence = mnemonic == "mfence";
        self.meaning.go(flow, decider);
        Ok(true)
    }

    fn operand(&self, index: usize) -> Result<Operand, String> {
        self.operands.get(index).cloned().ok_or_else(|| "an operand is missing".into())
    }

    fn value(&mut self, index: usize) -> Result<Term, String> {
        Ok(match self.operand(index)? {
            Operand::Register(number, bits) => Term::register(number).low(bits.min(64)),
            Operand::Immediate(constant) => Term::Const(constant).low(self.bits),
            Operand::Memory(transfer, bits) => {
                let bytes = bits.unwrap_or(self.bits) / 8;
                self.meaning.transfer = Some(Transfer { bytes, ..transfer });
                Term::Loaded(0)
            }
        })
    }

    /// Writes the first operand.
    fn set(&mut self, value: Term) -> Result<(), String> {
        match self.operand(0)? {
            Operand::Register(number, bits) => {
                let value = match bits {
                    8 | 16 => Term::register(number) >> bits << bits | value.low(bits),
                    _ => value.low(bits.min(64)),
                };
                self.meaning.sets.push((Cell::Low(number), value));
            }
            Operand::Memory(mut transfer, _) => {
                let was_loaded = self.meaning.transfer.is_some();
                transfer.access.direction =
                    if was_loaded { Direction::Update } else { Direction::Store };
                (transfer.bytes, transfer.stored) = (self.bits / 8, vec![value]);
                self.meaning.transfer = Some(transfer);
            }
            Operand::Immediate(_) => return Err("it writes to a constant".into()),
        }
        Ok(())
    }
}

fn condition(name: &str) -> Result<Term, String> {
    let [negative, zero, carry, overflow] = Flags::ALL.map(Term::from);
    let less = negative.clone() ^ overflow.clone();
    let (stem, is_negated) = name.strip_prefix('n').map_or((name, false), |stem| (stem, true));
    let holds = match stem {
        "e" | "z" => zero,
        "b" | "c" | "ae" => carry,
        "be" | "a" => carry | zero,
        "s" => negative,
        "o" => overflow,
        "l" | "ge" => less,
        "le" | "g" => less | zero,
        _ => return Err(format!("the condition `{name}` is unknown")),
    };
    let is_opposite = matches!(stem, "ae" | "a" | "ge" | "g");
    Ok(if is_opposite != is_negated { holds.equals_zero() } else { holds })
}
