//! What one instruction does, in terms that serve both architectures.

use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Not, Shl, Shr, Sub};
use std::rc::Rc;

use crate::machine::decode::{
    Access, Direction, Flow, Instruction, Register, Registers, Strength, Sum,
};

/// A word of a processor's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cell {
    /// A general register, or a vector register's low half.
    Low(Register),
    /// A vector register's high half.
    High(Register),
    Flag(Flag),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    Negative,
    Zero,
    Carry,
    Overflow,
}

impl Cell {
    pub fn register(self) -> Option<Register> {
        match self {
            Self::Low(register) | Self::High(register) => Some(register),
            Self::Flag(_) => None,
        }
    }
}

/// A 64-bit value, computed from the state before the instruction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Term {
    Const(u64),
    Cell(Cell),
    /// One of the items that the instruction loads.
    Loaded(usize),
    ThreadPointer,
    /// What the architecture leaves open, or this reading does not follow.
    Undefined,
    Apply(Function, Rc<[Term]>),
}

/// Comparisons give 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Add,
    Sub,
    Mul,
    /// The high half of an unsigned product.
    MulHigh,
    And,
    Or,
    Xor,
    Left,
    Right,
    SignedRight,
    Equal,
    Below,
    /// The second argument unless the first is 0, and then the third.
    Select,
    LeadingZeros,
    TrailingZeros,
    ReverseBits,
    ReverseBytes,
    /// 0xff in each byte where the two are equal.
    EqualBytes,
    /// The top bit of each byte, gathered.
    ByteSigns,
}

impl Function {
    pub fn of<const N: usize>(self, arguments: [Term; N]) -> Term {
        let mut values = [0; 3];
        for (value, argument) in values.iter_mut().zip(&arguments) {
            let Term::Const(constant) = *argument else {
                return Term::Apply(self, arguments.into());
            };
            *value = constant;
        }
        Term::Const(self.compute(values))
    }

    pub fn compute(self, [a, b, c]: [u64; 3]) -> u64 {
        let byte = |word: u64, index: u64| word >> (8 * index) & 0xff;
        match self {
            Self::Add => a.wrapping_add(b),
            Self::Sub => a.wrapping_sub(b),
            Self::Mul => a.wrapping_mul(b),
            Self::MulHigh => ((u128::from(a) * u128::from(b)) >> 64) as u64,
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::Left => a.unbounded_shl(b as u32),
            Self::Right => a.unbounded_shr(b as u32),
            Self::SignedRight => (a as i64).unbounded_shr(b as u32) as u64,
            Self::Equal => u64::from(a == b),
            Self::Below => u64::from(a < b),
            Self::Select if a == 0 => c,
            Self::Select => b,
            Self::LeadingZeros => a.leading_zeros().into(),
            Self::TrailingZeros => a.trailing_zeros().into(),
            Self::ReverseBits => a.reverse_bits(),
            Self::ReverseBytes => a.swap_bytes(),
            Self::EqualBytes => {
                (0..8).filter(|&at| byte(a, at) == byte(b, at)).map(|at| 0xff << (8 * at)).sum()
            }
            Self::ByteSigns => (0..8).map(|at| byte(a, at) >> 7 << at).sum(),
        }
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $function:ident,)*) => {$(
        impl<T: Into<Term>> $operator<T> for Term {
            type Output = Term;
            fn $method(self, other: T) -> Term {
                Function::$function.of([self, other.into()])
            }
        }
    )*};
}

operators! {
    Add add Add, Sub sub Sub, Mul mul Mul, BitAnd bitand And, BitOr bitor Or, BitXor bitxor Xor,
    Shl shl Left, Shr shr Right,
}

impl Not for Term {
    type Output = Term;
    fn not(self) -> Term {
        self ^ u64::MAX
    }
}

impl From<u64> for Term {
    fn from(constant: u64) -> Self {
        Self::Const(constant)
    }
}

impl From<Flag> for Term {
    fn from(flag: Flag) -> Self {
        Self::Cell(Cell::Flag(flag))
    }
}

impl Term {
    pub fn register(register: Register) -> Self {
        Self::Cell(Cell::Low(register))
    }

    /// Its low `bits` bits.
    pub fn low(self, bits: u64) -> Self {
        if bits == 64 { self } else { self & ((1 << bits) - 1) }
    }

    /// Its low `bits` bits, with their sign extended.
    pub fn signed(self, bits: u64) -> Self {
        Function::SignedRight.of([self << (64 - bits), (64 - bits).into()])
    }

    /// Its low `bits` bits, rotated right by less than that.
    pub fn rotated(self, count: Self, bits: u64) -> Self {
        self.clone() >> count.clone() | self << (Self::Const(bits) - count)
    }

    pub fn equals_zero(self) -> Self {
        Function::Equal.of([self, 0.into()])
    }

    pub fn select(self, then: Self, otherwise: Self) -> Self {
        Function::Select.of([self, then, otherwise])
    }

    fn registers(&self) -> Registers {
        match self {
            Self::Cell(cell) => cell.register().into_iter().collect(),
            Self::Apply(_, arguments) => registers_in(arguments.iter()),
            _ => Registers::default(),
        }
    }
}

fn registers_in<'a>(terms: impl Iterator<Item = &'a Term>) -> Registers {
    terms.fold(Registers::default(), |all, term| all | term.registers())
}

/// The four flags, in the order of [`Flag`].
pub struct Flags(pub [Term; 4]);

impl Flags {
    pub const ALL: [Flag; 4] = [Flag::Negative, Flag::Zero, Flag::Carry, Flag::Overflow];

    pub fn of_logic(result: Term, bits: u64) -> Self {
        let top = result << (64 - bits);
        Self([top.clone() >> 63, top.equals_zero(), 0.into(), 0.into()])
    }

    pub fn of_sum(a: Term, b: Term, bits: u64) -> Self {
        let [a, b] = [a, b].map(|term| term << (64 - bits));
        let sum = a.clone() + b.clone();
        let carry = Function::Below.of([sum.clone(), a.clone()]);
        let overflow = ((a ^ sum.clone()) & (b ^ sum.clone())) >> 63;
        Self([sum.clone() >> 63, sum.equals_zero(), carry, overflow])
    }

    /// The carry is set on a borrow, as on x86_64.
    pub fn of_difference(a: Term, b: Term, bits: u64) -> Self {
        let [a, b] = [a, b].map(|term| term << (64 - bits));
        let difference = a.clone() - b.clone();
        let borrow = Function::Below.of([a.clone(), b.clone()]);
        let overflow = ((a.clone() ^ b) & (a ^ difference.clone())) >> 63;
        Self([difference.clone() >> 63, difference.equals_zero(), borrow, overflow])
    }

    pub fn with(mut self, flag: Flag, change: impl FnOnce(Term) -> Term) -> Self {
        self.0[flag as usize] = change(self.0[flag as usize].clone());
        self
    }
}

/// An instruction's access to memory.
#[derive(Clone, Debug)]
pub struct Transfer {
    pub access: Access,
    pub address: Term,
    /// It moves so many items of so many bytes.
    pub items: usize,
    pub bytes: u64,
    pub stored: Vec<Term>,
}

impl Transfer {
    /// A plain load from `base + index + offset`, where the index comes with its scaled value.
    pub fn at(base: Option<Register>, index: Option<(Register, Term)>, offset: i64) -> Self {
        let (index, scaled) = index.unzip();
        let constant = (offset != 0).then_some(Term::Const(offset as u64));
        let parts = [base.map(Term::register), scaled, constant];
        let access = Access {
            direction: Direction::Load,
            strength: Strength::Plain,
            base,
            index,
            offset,
            thread_local: false,
            pair: false,
        };
        let address = parts.into_iter().flatten().reduce(Term::add).unwrap_or(0.into());
        Self { access, address, items: 1, bytes: 8, stored: Vec::new() }
    }
}

#[derive(Clone, Debug)]
pub struct Meaning {
    pub transfer: Option<Transfer>,
    /// Made all at once, after any load.
    pub sets: Vec<(Cell, Term)>,
    pub flow: Flow,
    /// Whether a branch is taken, or where an indirect jump or call goes.
    pub decider: Option<Term>,
    pub is_fence: bool,
}

impl Meaning {
    pub const NOTHING: Self =
        Self { transfer: None, sets: Vec::new(), flow: Flow::Next, decider: None, is_fence: false };

    pub fn set_flags(&mut self, Flags(terms): Flags) {
        self.sets.extend(Flags::ALL.map(Cell::Flag).into_iter().zip(terms));
    }

    pub fn go(&mut self, flow: Flow, decider: impl Into<Option<Term>>) {
        (self.flow, self.decider) = (flow, decider.into());
    }

    /// What a decoder would say of it.
    pub fn instruction(&self, address: u64, length: u64, text: String) -> Instruction {
        let stored = self.transfer.iter().flat_map(|transfer| &transfer.stored);
        let data = self.sets.iter().map(|(_, term)| term).chain(stored).chain(&self.decider);
        Instruction {
            address,
            length,
            text,
            flow: self.flow,
            reads: registers_in(data),
            writes: self.sets.iter().filter_map(|(cell, _)| cell.register()).collect(),
            access: self.transfer.as_ref().map(|transfer| transfer.access),
            sum: self.sum(),
            is_fence: self.is_fence,
        }
    }

    fn sum(&self) -> Option<Sum> {
        let mut results = self.sets.iter().filter(|(cell, _)| cell.register().is_some());
        let (Some((_, result)), None) = (results.next(), results.next()) else { return None };
        let (register, constant) = match result {
            Term::Const(constant) => (None, *constant),
            Term::Cell(Cell::Low(register)) => (Some(*register), 0),
            Term::Apply(function, arguments) => match (function, &arguments[..]) {
                (Function::Add, &[Term::Cell(Cell::Low(register)), Term::Const(constant)]) => {
                    (Some(register), constant)
                }
                (Function::Sub, &[Term::Cell(Cell::Low(register)), Term::Const(constant)]) => {
                    (Some(register), constant.wrapping_neg())
                }
                _ => return None,
            },
            _ => return None,
        };
        Some(Sum { register, constant: constant as i64 })
    }
}
