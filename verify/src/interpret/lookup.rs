//! One lookup: the assembly must answer as its twin does, and stay safe wherever it is restarted.

use std::collections::BTreeSet;
use std::ptr::without_provenance;

use cache_core::seam::{BUCKET, Outcome, Probe, Site, twin};
use fastrand::Rng;
use suite_common::report::Property;

use super::Violation;
use super::cases::{Case, offsets};
use super::processor::{Bus, THREAD_POINTER};
use super::thread::{Plan, Run, Thread, World};
use crate::machine::assembly::transcript::Readers;

/// Where the mask word lies, with the bucket word after it.
const HEADER: u64 = 0x10_0000;

/// A cache whose table a collection moves.
struct Cache<'a, 'b> {
    case: &'a mut Case<'b>,
    table: u64,
    freed: Vec<u64>,
    /// The offsets of the table's words that have been read.
    read: BTreeSet<isize>,
    twin_loads: usize,
    random: Rng,
}

impl<'a, 'b> Cache<'a, 'b> {
    fn new(case: &'a mut Case<'b>, random: Rng) -> Self {
        let mut cache = Self {
            case,
            table: 0,
            freed: Vec::new(),
            read: BTreeSet::new(),
            twin_loads: 0,
            random,
        };
        cache.table = cache.new_address();
        cache
    }

    /// Anywhere in 48 bits, so that each bit of the pointer counts, but far from all else.
    fn new_address(&mut self) -> u64 {
        const ROOM: u64 = 1 << 37;
        loop {
            let address = self.random.u64(2 * ROOM..(1 << 48) - ROOM)
                & !(self.case.extent.alignment() as u64 - 1);
            let others = [THREAD_POINTER, self.table];
            if others.iter().chain(&self.freed).all(|other| other.abs_diff(address) > ROOM) {
                return address;
            }
        }
    }

    fn offset_in(&self, table: u64, address: u64) -> Option<isize> {
        Some(address.wrapping_sub(table) as isize)
            .filter(|at| offsets(self.case.extent).contains(at))
    }
}

impl Bus for Cache<'_, '_> {
    fn load(&mut self, address: u64) -> Result<u64, Violation> {
        if let Some(offset) = self.offset_in(self.table, address) {
            self.read.insert(offset);
            return Ok((self.case.contents)(offset) as u64);
        }
        if self.freed.iter().any(|&table| self.offset_in(table, address).is_some()) {
            return Err(Violation(Property::NoUseAfterFree, "reads a freed table".into()));
        }
        match address.wrapping_sub(HEADER) {
            0 => Ok(self.case.header.mask as u64),
            8 => Ok(self.case.header.bucket_word(self.table as usize) as u64),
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
        self.twin_loads += 1;
        self.read.insert(offset);
        Some((self.case.contents)(offset))
    }
}

pub struct Lookup<'a, 'b> {
    pub readers: &'a Readers,
    pub case: &'a mut Case<'b>,
    pub is_marked: bool,
    pub interrupt_from: Option<usize>,
}

impl Lookup<'_, '_> {
    /// Runs no instruction if no reader serves this probe in this way.
    pub fn check(&mut self, thread: &mut Thread) -> (Result<Outcome, Violation>, Run) {
        let Self { readers, is_marked, interrupt_from, .. } = *self;
        let Case { key, probe, .. } = *self.case;
        let mut cache = Cache::new(self.case, thread.random.fork());
        let expected = twin::probe(&mut cache, readers.shape, key, probe);
        let twin_read = std::mem::take(&mut cache.read);

        let plan = Plan { is_marked, interrupt_from, limit: 64 * (cache.twin_loads + 1) };
        let (slot, buckets) = (Thread::gate(readers), without_provenance(HEADER as usize + 8));
        // SAFETY: the interpreter checks each access.
        let call = || unsafe { readers.probe[usize::from(is_marked)](slot, buckets, key, probe) };
        let (outcome, run) = thread.call(&mut cache, plan, call);
        let judge = |outcome| {
            if run.was_restarted || run.steps.is_empty() {
                return compare(outcome, Outcome::Restarted);
            }
            compare(cache.as_twin(outcome, probe), expected)?;
            // A value may be loaded before its key is judged.
            let key_of =
                |offset: isize| (offset & -(BUCKET as isize)) + readers.shape.key_offset() as isize;
            let is_spare = |&offset: &isize| offset >= 0 && twin_read.contains(&key_of(offset));
            let extra = cache.read.difference(&twin_read).find(|offset| !is_spare(offset));
            match extra.or(twin_read.difference(&cache.read).next()) {
                Some(offset) => {
                    let what = format!("only one of it and its twin reads the word at {offset}");
                    Err(Violation(Property::Finds, what))
                }
                None => Ok(outcome),
            }
        };
        (outcome.and_then(judge), run)
    }
}

impl Cache<'_, '_> {
    /// The twin's table lies at 0. Only a scan says where its own was.
    fn as_twin(&self, outcome: Outcome, probe: Probe) -> Outcome {
        match (outcome, probe) {
            (Outcome::Hit { stored, table }, Probe::Scan { .. }) => {
                let was_table =
                    self.freed.iter().chain([&self.table]).any(|&each| each == table as u64);
                Outcome::Hit { stored, table: if was_table { 0 } else { table.max(1) } }
            }
            _ => outcome,
        }
    }
}

fn compare(outcome: Outcome, expected: Outcome) -> Result<Outcome, Violation> {
    let property = match outcome {
        _ if outcome == expected => return Ok(outcome),
        Outcome::Hit { .. } => Property::RightValue,
        _ => Property::Finds,
    };
    Err(Violation(property, format!("it gives {outcome:x?} where {expected:x?} is right")))
}

/// The mask's load must give the header's first word.
pub fn check_mask(
    thread: &mut Thread,
    readers: &Readers,
    case: &mut Case,
) -> Result<(), Violation> {
    let (header, mask) = (without_provenance(HEADER as usize), case.header.mask);
    let mut cache = Cache::new(case, thread.random.fork());
    let plan = Plan { is_marked: false, interrupt_from: Some(0), limit: 8 };
    // SAFETY: the interpreter checks each access.
    match thread.call(&mut cache, plan, || unsafe { (readers.read_mask)(header) }).0? {
        loaded if loaded == mask => Ok(()),
        loaded => Err(Violation::stray(format!("it loads {loaded:#x} for the mask {mask:#x}"))),
    }
}
