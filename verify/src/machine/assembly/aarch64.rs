//! The meaning of the base Armv8.0 instructions that a reader might use.

use super::expression::{Labels, evaluate, operands};
use super::meaning::{Cell, Flag, Flags, Function, Meaning, Term, Transfer};
use crate::machine::decode::{Direction, Flow, Register, Strength, VECTORS};

const STACK_POINTER: Register = 31;
const PAGE: u64 = 0xfff;

/// A register's number, unless it is the zero register, and its width.
pub fn register(name: &str) -> Option<(Option<Register>, u64)> {
    let (width, number) = name.split_at_checked(1)?;
    let bits = if width == "w" { 32 } else { 64 };
    match (width, number) {
        ("s", "p") => Some((Some(STACK_POINTER), 64)),
        ("x" | "w", "zr") => Some((None, bits)),
        ("x" | "w", _) => Some((Some(number.parse().ok().filter(|&number| number < 31)?), bits)),
        _ => None,
    }
}

/// The halves of a vector register that is named whole.
fn vector(name: &str) -> Option<[Cell; 2]> {
    let number = name.strip_prefix('q').or_else(|| name.strip_prefix('v')?.strip_suffix(".2d"))?;
    let number = VECTORS + number.parse::<Register>().ok().filter(|&number| number < 32)?;
    Some([Cell::Low(number), Cell::High(number)])
}

pub fn read(mnemonic: &str, operands: &[&str], labels: Labels) -> Result<Meaning, String> {
    let bits = operands.first().and_then(|first| register(first)).map_or(64, |(_, bits)| bits);
    let mut line = Line { operands, labels, bits, meaning: Meaning::NOTHING };
    if line.computes(mnemonic)? || line.transfers(mnemonic)? || line.steers(mnemonic)? {
        return Ok(line.meaning);
    }
    Err(format!("the instruction `{mnemonic}` is unknown"))
}

struct Line<'a> {
    operands: &'a [&'a str],
    labels: Labels<'a>,
    /// The first operand's width.
    bits: u64,
    meaning: Meaning,
}

impl Line<'_> {
    fn computes(&mut self, mnemonic: &str) -> Result<bool, String> {
        let bits = self.bits;
        let result = match mnemonic {
            "cmp" | "cmn" | "tst" => {
                let flags = flags(mnemonic, self.value(0)?, self.shifted(1)?, bits);
                self.meaning.set_flags(flags);
                return Ok(true);
            }
            "ccmp" | "ccmn" => {
                let Flags(compared) = flags(mnemonic, self.value(0)?, self.value(1)?, bits);
                let (otherwise, holds) = (self.value(2)?, self.condition(3)?);
                self.meaning.set_flags(Flags(std::array::from_fn(|flag| {
                    let given = otherwise.clone() >> (3 - flag as u64) & 1;
                    holds.clone().select(compared[flag].clone(), given)
                })));
                return Ok(true);
            }
            "movi" => {
                let (halves, value) = (vector(self.operand(0)?), self.value(1)?);
                let halves = halves.ok_or("its arrangement is unknown")?;
                self.meaning.sets.extend(halves.map(|half| (half, value.clone())));
                return Ok(true);
            }
            "add" | "adds" | "sub" | "subs" | "and" | "ands" | "bic" | "bics" | "orr" | "orn"
            | "eor" | "eon" => self.arithmetic(mnemonic)?,
            "mov" | "movz" => self.shifted(1)?,
            "mvn" | "movn" => !self.shifted(1)?,
            "neg" => Term::Const(0) - self.shifted(1)?,
            "movk" => self.value(0)? & !self.with_shift(0xffff.into(), 2)? | self.shifted(1)?,
            "lsl" | "lsr" | "asr" | "ror" => {
                shift(mnemonic, self.value(1)?, self.value(2)? & (bits - 1), bits)?
            }
            "ubfx" => (self.value(1)? >> self.value(2)?) & self.ones(3)?,
            "ubfiz" => (self.value(1)? & self.ones(3)?) << self.value(2)?,
            "mul" => self.value(1)? * self.value(2)?,
            "umulh" => Function::MulHigh.of([self.value(1)?, self.value(2)?]),
            "madd" => self.value(3)? + self.value(1)? * self.value(2)?,
            "msub" => self.value(3)? - self.value(1)? * self.value(2)?,
            "csel" => self.condition(3)?.select(self.value(1)?, self.value(2)?),
            "csinc" => self.condition(3)?.select(self.value(1)?, self.value(2)? + 1),
            "csinv" => self.condition(3)?.select(self.value(1)?, !self.value(2)?),
            "cset" => self.condition(1)?.select(1.into(), 0.into()),
            "csetm" => self.condition(1)?.select(u64::MAX.into(), 0.into()),
            "rbit" => Function::ReverseBits.of([self.value(1)?]) >> (64 - bits),
            "rev" => Function::ReverseBytes.of([self.value(1)?]) >> (64 - bits),
            "clz" => Function::LeadingZeros.of([self.value(1)?]) - (64 - bits),
            "adr" => self.target(1)?.into(),
            "adrp" => (self.target(1)? & !PAGE).into(),
            "mrs" if self.operand(1)? == "tpidr_el0" => Term::ThreadPointer,
            _ => return Ok(false),
        };
        self.set(0, result)?;
        Ok(true)
    }

    fn arithmetic(&mut self, mnemonic: &str) -> Result<Term, String> {
        let (operation, sets_flags) = (&mnemonic[..3], mnemonic.len() == 4);
        let (a, b) = (self.value(1)?, self.shifted(2)?);
        let b = if matches!(operation, "bic" | "orn" | "eon") { !b } else { b };
        // The assembler turns the addition of a negative number into a subtraction.
        let (operation, b) = match (operation, b) {
            ("add", Term::Const(b)) if (b as i64) < 0 => ("sub", b.wrapping_neg().into()),
            ("sub", Term::Const(b)) if (b as i64) < 0 => ("add", b.wrapping_neg().into()),
            unchanged => unchanged,
        };
        if sets_flags {
            self.meaning.set_flags(flags(operation, a.clone(), b.clone(), self.bits));
        }
        Ok(match operation {
            "add" => a + b,
            "sub" => a - b,
            "and" | "bic" => a & b,
            "orr" | "orn" => a | b,
            _ => a ^ b,
        })
    }

    fn transfers(&mut self, mnemonic: &str) -> Result<bool, String> {
        let (stem, bytes) = match mnemonic.split_at(mnemonic.len().saturating_sub(1)) {
            ("ldrs", "w") => ("ldr", 4),
            (stem, "b") => (stem, 1),
            (stem, "h") => (stem, 2),
            _ => (mnemonic, self.bits / 8),
        };
        let (direction, strength, items) = match stem {
            "ldr" | "ldur" => (Direction::Load, Strength::Plain, 1),
            "ldar" => (Direction::Load, Strength::Acquire, 1),
            "ldp" => (Direction::Load, Strength::Plain, 2),
            "str" | "stur" => (Direction::Store, Strength::Plain, 1),
            "stlr" => (Direction::Store, Strength::Release, 1),
            "stp" => (Direction::Store, Strength::Plain, 2),
            _ => return Ok(false),
        };
        let mut transfer = Transfer { bytes, ..self.place(items)? };
        let access = &mut transfer.access;
        if strength != Strength::Plain && (access.offset != 0 || access.index.is_some()) {
            return Err(format!("`{mnemonic}` takes no offset"));
        }
        (access.direction, access.strength, access.pair) = (direction, strength, items == 2);
        let mut words = 0..;
        for index in 0..items {
            match (vector(self.operand(index)?), direction) {
                (Some(halves), Direction::Load) => {
                    self.meaning
                        .sets
                        .extend(halves.into_iter().zip(words.by_ref().map(Term::Loaded)));
                }
                (Some(halves), _) => transfer.stored.extend(halves.map(Term::Cell)),
                (None, Direction::Load) => {
                    let loaded = Term::Loaded(words.next().unwrap_or_default());
                    self.set(index, if mnemonic == "ldrsw" { loaded.signed(32) } else { loaded })?;
                }
                (None, _) => transfer.stored.push(self.value(index)?),
            }
        }
        transfer.items = words.start + transfer.stored.len();
        self.meaning.transfer = Some(transfer);
        Ok(true)
    }

    fn steers(&mut self, mnemonic: &str) -> Result<bool, String> {
        let branch = |index| self.target(index).map(Flow::Branch);
        let bit = || Ok::<_, String>(self.value(0)? >> self.value(1)? & 1);
        let (flow, decider) = match mnemonic {
            "b" => (Flow::Jump(self.target(0)?), None),
            "cbz" => (branch(1)?, Some(self.value(0)?.equals_zero())),
            "cbnz" => (branch(1)?, Some(self.value(0)?)),
            "tbz" => (branch(2)?, Some(bit()?.equals_zero())),
            "tbnz" => (branch(2)?, Some(bit()?)),
            "br" => (Flow::IndirectJump, Some(self.value(0)?)),
            "bl" => (Flow::Call(Some(self.target(0)?)), None),
            "blr" => (Flow::Call(None), Some(self.value(0)?)),
            "ret" => (Flow::Return, None),
            "svc" => (Flow::SystemCall, None),
            "brk" | "udf" => (Flow::Trap, None),
            // Other hints sign registers. These are `bti`.
            "hint" if matches!(self.target(0)?, 32 | 34 | 36 | 38) => (Flow::Next, None),
            "nop" | "yield" | "bti" | "isb" | "dmb" | "dsb" => (Flow::Next, None),
            _ => match mnemonic.strip_prefix("b.") {
                Some(name) => (branch(0)?, Some(condition(name)?)),
                None => return Ok(false),
            },
        };
        self.meaning.is_fence = matches!(mnemonic, "dmb" | "dsb");
        self.meaning.go(flow, decider);
        Ok(true)
    }

    fn operand(&self, index: usize) -> Result<&str, String> {
        self.operands.get(index).copied().ok_or_else(|| "an operand is missing".into())
    }

    fn set(&mut self, index: usize, value: Term) -> Result<(), String> {
        let name = self.operand(index)?;
        let (number, bits) = register(name).ok_or_else(|| format!("`{name}` is no register"))?;
        self.meaning.sets.extend(number.map(|number| (Cell::Low(number), value.low(bits))));
        Ok(())
    }

    /// A register or an immediate.
    fn value(&self, index: usize) -> Result<Term, String> {
        let text = self.operand(index)?;
        Ok(match register(text) {
            Some((Some(number), bits)) => Term::register(number).low(bits),
            Some((None, _)) => 0.into(),
            None => self.constant(text)?.into(),
        })
    }

    fn constant(&self, text: &str) -> Result<u64, String> {
        let text = text.trim().trim_start_matches('#');
        match text.strip_prefix(":lo12:") {
            Some(label) => Ok(evaluate(label, self.labels)? as u64 & PAGE),
            None => Ok(evaluate(text, self.labels)? as u64),
        }
    }

    fn target(&self, index: usize) -> Result<u64, String> {
        self.constant(self.operand(index)?)
    }

    /// As many ones as the operand says.
    fn ones(&self, index: usize) -> Result<Term, String> {
        Ok((Term::Const(1) << self.value(index)?) - 1)
    }

    /// A value, with the shift that may follow it.
    fn shifted(&self, index: usize) -> Result<Term, String> {
        self.with_shift(self.value(index)?, index + 1)
    }

    fn with_shift(&self, value: Term, index: usize) -> Result<Term, String> {
        let Some(text) = self.operands.get(index) else { return Ok(value) };
        let (kind, count) = text.split_once(' ').unwrap_or((text, "0"));
        shift(kind, value, self.constant(count)?.into(), self.bits)
    }

    fn condition(&self, index: usize) -> Result<Term, String> {
        condition(self.operand(index)?)
    }

    /// The memory that the last operands name. A base that is stepped is set here.
    fn place(&mut self, index: usize) -> Result<Transfer, String> {
        let text = self.operand(index)?;
        let (transfer, step) = match (text.strip_suffix('!'), self.operands.get(index + 1)) {
            _ if !text.starts_with('[') => {
                return Ok(Transfer::at(None, None, self.target(index)? as i64));
            }
            (None, None) => return self.bracketed(text),
            (Some(text), None) => {
                let transfer = self.bracketed(text)?;
                let step = transfer.access.offset as u64;
                (transfer, step)
            }
            (_, Some(step)) => (self.bracketed(text)?, self.constant(step)?),
        };
        let stepped =
            transfer.access.base.map(|base| (Cell::Low(base), Term::register(base) + step));
        self.meaning.sets.extend(stepped);
        Ok(transfer)
    }

    fn bracketed(&self, text: &str) -> Result<Transfer, String> {
        let inside = text.strip_prefix('[').and_then(|text| text.strip_suffix(']'));
        let parts = operands(inside.ok_or("its way of addressing is unknown")?);
        let parts = Line { operands: &parts, bits: 64, meaning: Meaning::NOTHING, ..*self };
        let Some((base @ Some(_), 64)) = register(parts.operand(0)?) else {
            return Err("its base is no 64-bit register".into());
        };
        Ok(match parts.operands.get(1).map(|second| (second, register(second))) {
            None | Some((_, Some((None, _)))) => Transfer::at(base, None, 0),
            Some((_, Some((Some(index), _)))) => {
                Transfer::at(base, Some((index, parts.shifted(1)?)), 0)
            }
            Some((offset, None)) => Transfer::at(base, None, self.constant(offset)? as i64),
        })
    }
}

fn shift(kind: &str, value: Term, count: Term, bits: u64) -> Result<Term, String> {
    Ok(match kind {
        "lsl" | "uxtx" | "uxtw" if count == Term::Const(0) => value,
        "lsl" | "uxtx" | "uxtw" => value << count,
        "sxtw" => value.signed(32) << count,
        "lsr" => value >> count,
        "asr" => Function::SignedRight.of([value.signed(bits), count]),
        "ror" => value.rotated(count, bits),
        _ => return Err(format!("the shift `{kind}` is unknown")),
    })
}

fn flags(operation: &str, a: Term, b: Term, bits: u64) -> Flags {
    match operation {
        // Here the carry is set when nothing is borrowed.
        "sub" | "cmp" | "ccmp" => {
            Flags::of_difference(a, b, bits).with(Flag::Carry, Term::equals_zero)
        }
        "add" | "cmn" | "ccmn" => Flags::of_sum(a, b, bits),
        _ => Flags::of_logic(a & b, bits),
    }
}

fn condition(name: &str) -> Result<Term, String> {
    let [negative, zero, carry, overflow] = Flags::ALL.map(Term::from);
    let less = negative.clone() ^ overflow.clone();
    let holds = match name {
        "eq" | "ne" => zero,
        "hs" | "cs" | "lo" | "cc" => carry,
        "mi" | "pl" => negative,
        "vs" | "vc" => overflow,
        "hi" | "ls" => carry & zero.equals_zero(),
        "lt" | "ge" => less,
        "le" | "gt" => less | zero,
        "al" => 1.into(),
        _ => return Err(format!("the condition `{name}` is unknown")),
    };
    let is_opposite = matches!(name, "ne" | "lo" | "cc" | "pl" | "vc" | "ls" | "ge" | "gt");
    Ok(if is_opposite { holds.equals_zero() } else { holds })
}
