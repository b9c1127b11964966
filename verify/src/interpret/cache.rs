//! A cache in the interpreter's memory, whose table each collection moves.

use std::collections::BTreeSet;

use cache_core::seam::{BUCKET, Outcome, Probe, Site, send, twin};
use fastrand::Rng;
use suite_common::report::Property;

use super::Violation;
use super::cases::{Case, offsets};
use super::processor::{Bus, THREAD_POINTER};
use super::thread::{RSEQ_OFFSET, World};

/// Where the mask word lies, with the bucket word after it.
pub const HEADER: u64 = 0x10_0040_0000;
/// The word whose high half is the offset of `rseq_cs`.
const OFFSET_WORD: u64 = send::RSEQ_OFFSET_FIELD as u64 - 4;

pub struct Cache<'a, 'b> {
    pub case: &'a mut Case<'b>,
    /// Whatever else a reader may load, by address.
    pub others: Vec<(u64, u64)>,
    table: u64,
    freed: Vec<u64>,
    /// The offset of each load from the table, by the assembly and by its twin.
    loads: Vec<isize>,
    twin_loads: Vec<isize>,
    random: Rng,
}

impl<'a, 'b> Cache<'a, 'b> {
    pub fn new(case: &'a mut Case<'b>, random: Rng) -> Self {
        let (others, freed, loads, twin_loads) = Default::default();
        let mut cache = Self { case, others, table: 0, freed, loads, twin_loads, random };
        cache.table = cache.new_address();
        cache
    }

    /// Anywhere in 48 bits, so that each bit of the pointer counts, but far from all else.
    fn new_address(&mut self) -> u64 {
        const ROOM: u64 = 1 << 37;
        loop {
            let address = self.random.u64(ROOM..(1 << 48) - ROOM)
                & !(self.case.extent.alignment() as u64 - 1);
            let others = [HEADER, THREAD_POINTER, self.table];
            if others.iter().chain(&self.freed).all(|other| other.abs_diff(address) > ROOM) {
                return address;
            }
        }
    }

    fn offset_in(&self, table: u64, address: u64) -> Option<isize> {
        Some(address.wrapping_sub(table) as isize)
            .filter(|at| offsets(self.case.extent).contains(at))
    }

    /// Whether the table is or was there.
    pub fn has_had(&self, table: u64) -> bool {
        self.table == table || self.freed.contains(&table)
    }

    /// The twin's answer, with its table at address 0.
    pub fn ask_twin(&mut self, probe: Probe) -> Outcome {
        self.twin_loads.clear();
        let (shape, key) = (self.case.header.shape, self.case.key);
        twin::probe(self, shape, key, probe)
    }

    /// More steps than any sound reader takes to do what the twin did.
    pub fn step_limit(&self) -> usize {
        64 * (self.twin_loads.len() + 4)
    }

    /// The assembly must have read the words that the twin did. It may load a value before it has
    /// judged the key.
    pub fn compare_words(&self) -> Result<(), Violation> {
        let [read, wanted] = [&self.loads, &self.twin_loads].map(BTreeSet::from_iter);
        let key_of = |offset: isize| {
            (offset & -(BUCKET as isize)) + self.case.header.shape.key_offset() as isize
        };
        let is_early_value = |offset: isize| offset >= 0 && wanted.contains(&key_of(offset));
        let extra = read.difference(&wanted).find(|&&&offset| !is_early_value(offset));
        match extra.or(wanted.difference(&read).next()) {
            Some(offset) => {
                let what = format!("only one of it and its twin reads the word at {offset}");
                Err(Violation(Property::Finds, what))
            }
            None => Ok(()),
        }
    }

    /// And it must have given up no later than the twin.
    pub fn compare_turns(&self) -> Result<(), Violation> {
        let key = self.case.header.shape.key_offset() as isize;
        let keys = |loads: &Vec<isize>| {
            loads.iter().filter(|&&at| at >= 0 && at % BUCKET as isize == key).count()
        };
        match [&self.loads, &self.twin_loads].map(keys) {
            [own, twin] if own == twin => Ok(()),
            [own, twin] => {
                let what = format!("it loads {own} keys where its twin loads {twin}");
                Err(Violation(Property::Terminates, what))
            }
        }
    }
}

impl Bus for Cache<'_, '_> {
    fn load(&mut self, address: u64) -> Result<u64, Violation> {
        if let Some(&(_, word)) = self.others.iter().find(|&&(other, _)| other == address) {
            return Ok(word);
        }
        if let Some(offset) = self.offset_in(self.table, address) {
            self.loads.push(offset);
            return Ok((self.case.contents)(offset) as u64);
        }
        if self.freed.iter().any(|&table| self.offset_in(table, address).is_some()) {
            return Err(Violation(Property::NoUseAfterFree, "reads a freed table".into()));
        }
        let header = self.case.header;
        match address.wrapping_sub(HEADER) {
            0 => Ok(header.mask as u64),
            8 => Ok(header.bucket_word(self.table as usize) as u64),
            OFFSET_WORD => {
                let offset = if header.is_restartable { RSEQ_OFFSET as u64 } else { 0 };
                Ok(offset << 32 | self.random.u64(..1 << 32))
            }
            _ => Err(Violation::stray("reads outside the header and the table")),
        }
    }

    fn store(&mut self, _: u64, _: u64) -> Result<(), Violation> {
        Err(Violation::stray("stores to memory that is not the reader's"))
    }
}

impl World for Cache<'_, '_> {
    fn collect(&mut self) {
        // The oldest are forgotten, so that there is always room for another.
        self.freed.truncate(16);
        self.freed.insert(0, self.table);
        self.table = self.new_address();
    }
}

impl twin::Loads for Cache<'_, '_> {
    fn buckets(&mut self) -> Option<usize> {
        Some(self.case.header.bucket_word(0))
    }

    fn word(&mut self, _: usize, offset: isize, _: Site) -> Option<usize> {
        self.twin_loads.push(offset);
        Some((self.case.contents)(offset))
    }
}

pub fn compare(outcome: Outcome, expected: Outcome) -> Result<Outcome, Violation> {
    let property = match outcome {
        _ if outcome == expected => return Ok(outcome),
        Outcome::Hit { .. } => Property::RightValue,
        _ => Property::Finds,
    };
    Err(Violation(property, format!("it gives {outcome:x?} where {expected:x?} is right")))
}
