//! What registers hold along one path through some code, in terms of where it came from.

use std::collections::{BTreeSet, HashMap};

use super::decode::{Access, Instruction, Register};

/// Something that cannot be broken down further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symbol {
    Zero,
    /// What a register held when the path began.
    Input(Register),
    /// What the instruction at this address left in a register.
    Result(u64, Register),
}

/// A symbol plus a constant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Value {
    pub symbol: Symbol,
    pub constant: i64,
    /// The loads, and other instructions with no register input, that it is computed from.
    pub sources: BTreeSet<u64>,
}

/// An access's address. Two with equal `base` and `index` are `constant`s apart.
#[derive(Clone, Debug)]
pub struct Address {
    pub base: Symbol,
    pub index: Option<(Symbol, i64)>,
    pub constant: i64,
    pub sources: BTreeSet<u64>,
}

#[derive(Default)]
pub struct State(HashMap<Register, Value>);

impl State {
    pub fn value(&self, register: Register) -> Value {
        self.0.get(&register).cloned().unwrap_or_else(|| Value::of(Symbol::Input(register)))
    }

    fn value_or_zero(&self, register: Option<Register>) -> Value {
        register.map_or(Value::of(Symbol::Zero), |register| self.value(register))
    }

    pub fn address(&self, access: &Access) -> Address {
        let (base, index) = (self.value_or_zero(access.base), self.value_or_zero(access.index));
        Address {
            base: base.symbol,
            index: access.index.map(|_| (index.symbol, index.constant)),
            constant: base.constant.wrapping_add(access.offset),
            sources: &base.sources | &index.sources,
        }
    }

    pub fn run(&mut self, instruction: &Instruction) {
        let mut sources: BTreeSet<u64> =
            instruction.reads.iter().flat_map(|register| self.value(register).sources).collect();
        if instruction.access.is_some() || instruction.reads.is_empty() {
            sources.insert(instruction.address);
        }
        for register in instruction.writes.iter() {
            let value = match instruction.sum {
                Some(sum) => {
                    let term = self.value_or_zero(sum.register);
                    Value { constant: term.constant.wrapping_add(sum.constant), ..term }
                }
                None => Value {
                    sources: sources.clone(),
                    ..Value::of(Symbol::Result(instruction.address, register))
                },
            };
            self.0.insert(register, value);
        }
    }
}

impl Value {
    fn of(symbol: Symbol) -> Self {
        Self { symbol, constant: 0, sources: BTreeSet::new() }
    }
}
