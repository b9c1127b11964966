//! Carries out one instruction's meaning.

use fastrand::Rng;

use super::Violation;
use crate::machine::assembly::meaning::{Cell, Meaning, Term};
use crate::machine::decode::Direction;

pub const THREAD_POINTER: u64 = 0x7e57_0000_4000;

/// Memory, by aligned words.
pub trait Bus {
    fn load(&mut self, address: u64) -> Result<u64, Violation>;
    fn store(&mut self, address: u64, value: u64) -> Result<(), Violation>;
}

#[derive(Clone)]
pub struct Processor {
    low: [u64; 64],
    high: [u64; 64],
    flags: [u64; 4],
    undefined: u64,
}

impl Processor {
    /// One whose registers and flags hold what no reader may rely on.
    pub fn with_junk(random: &mut Rng) -> Self {
        let mut junk = || [0, u64::MAX, random.u64(..)][random.usize(..3)];
        Self {
            low: std::array::from_fn(|_| junk()),
            high: [junk(); 64],
            flags: std::array::from_fn(|_| junk() & 1),
            undefined: junk(),
        }
    }

    pub fn cell(&mut self, cell: Cell) -> &mut u64 {
        match cell {
            Cell::Low(register) => &mut self.low[usize::from(register)],
            Cell::High(register) => &mut self.high[usize::from(register)],
            Cell::Flag(flag) => &mut self.flags[flag as usize],
        }
    }

    /// Gives whether a branch is taken, or where an indirect jump goes.
    pub fn run(&mut self, meaning: &Meaning, bus: &mut dyn Bus) -> Result<u64, Violation> {
        let mut loaded = Vec::new();
        if let Some(transfer) = &meaning.transfer {
            let (first, bytes) = (self.value(&transfer.address, &[]), transfer.bytes);
            if first % bytes != 0 {
                return Err(Violation::stray(format!("accesses {first:#x}, which is misaligned")));
            }
            for item in 0..transfer.items {
                let address = first.wrapping_add(item as u64 * bytes);
                if transfer.access.direction != Direction::Store {
                    let word = bus.load(address & !7)?;
                    loaded.push(word >> (address % 8 * 8) & u64::MAX >> (64 - 8 * bytes));
                }
                match transfer.stored.get(item) {
                    Some(_) if bytes != 8 => return Err(Violation::stray("stores part of a word")),
                    Some(stored) => bus.store(address, self.value(stored, &loaded))?,
                    None => {}
                }
            }
        }
        let decision = meaning.decider.as_ref().map_or(0, |decider| self.value(decider, &loaded));
        let results: Vec<_> =
            meaning.sets.iter().map(|(_, term)| self.value(term, &loaded)).collect();
        for (&(cell, _), result) in meaning.sets.iter().zip(results) {
            *self.cell(cell) = if matches!(cell, Cell::Flag(_)) { result & 1 } else { result };
        }
        Ok(decision)
    }

    fn value(&mut self, term: &Term, loaded: &[u64]) -> u64 {
        match term {
            Term::Const(constant) => *constant,
            Term::Cell(cell) => *self.cell(*cell),
            Term::Loaded(item) => loaded[*item],
            Term::ThreadPointer => THREAD_POINTER,
            Term::Undefined => self.undefined,
            Term::Apply(function, arguments) => {
                let mut values = [0; 3];
                for (value, argument) in values.iter_mut().zip(arguments.iter()) {
                    *value = self.value(argument, loaded);
                }
                function.compute(values)
            }
        }
    }
}
