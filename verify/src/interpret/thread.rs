//! A thread that runs transcribed readers, with the kernel and the handler that restart them.

use std::collections::BTreeMap;

use cache_core::seam::transcript::{Block, Operand};
use fastrand::Rng;
use suite_common::report::Property;

use super::processor::{Bus, Processor, THREAD_POINTER};
use super::{Violation, operands};
use crate::machine::assembly::listing::{Listing, Routine};
use crate::machine::assembly::meaning::Cell;
use crate::machine::assembly::transcript::{Readers, Transcript, interpreting};
use crate::machine::code::Addresses;

const RSEQ_FIELD: u64 = THREAD_POINTER - 0xd8;
const STACK: u64 = THREAD_POINTER - 0x2000;

/// All memory but the thread's own.
pub trait World: Bus {
    /// A writer replaces the table, and a collector frees the old one.
    fn collect(&mut self);
}

#[derive(Clone, Copy)]
pub struct Plan {
    pub is_marked: bool,
    /// The thread is interrupted before this step, and before each later one.
    pub interrupt_from: Option<usize>,
    /// More steps than any sound reader takes.
    pub limit: usize,
}

#[derive(Default)]
pub struct Run {
    /// The address of each instruction that ran.
    pub steps: Vec<u64>,
    pub was_restarted: bool,
}

pub struct Thread {
    listing: Listing,
    routines: Vec<(&'static Block, Routine)>,
    /// How often each instruction has had an interruption just before it.
    interruptions: BTreeMap<u64, u64>,
    pub random: Rng,
}

/// One call's view of memory.
struct View<'a> {
    world: &'a mut dyn World,
    is_marked: bool,
    rseq_field: u64,
}

impl Thread {
    pub fn new(transcript: Transcript, seed: u64) -> Result<Self, String> {
        let mut listing = Listing::new(transcript.arch);
        let add = |block| Ok((block, transcript.add(&mut listing, block)?));
        let routines: Vec<_> =
            transcript.blocks().into_iter().map(add).collect::<Result<_, String>>()?;
        let is_return = |address| routines.iter().any(|(_, each)| each.code.end == address);
        let addresses = listing.statements.keys().filter(|&&address| !is_return(address));
        let interruptions = addresses.map(|&address| (address, 0)).collect();
        Ok(Self { listing, routines, interruptions, random: Rng::with_seed(seed) })
    }

    pub fn check_operands(&self) -> Result<(), Violation> {
        let check = |(block, routine): &(&Block, _)| operands::check(&self.listing, block, routine);
        self.routines.iter().try_for_each(check)
    }

    pub fn instructions(&self) -> usize {
        self.interruptions.len()
    }

    pub fn interruptions_at(&self, address: u64) -> u64 {
        self.interruptions[&address]
    }

    /// An instruction that no interruption has come before.
    pub fn uncovered(&self) -> Option<&str> {
        let (&address, _) = self.interruptions.iter().find(|&(_, &count)| count == 0)?;
        Some(self.text(address))
    }

    pub fn text(&self, address: u64) -> &str {
        &self.listing.image.written[&address].text
    }

    /// What a reader is given to arm its sequence with.
    pub fn gate(readers: &Readers) -> isize {
        RSEQ_FIELD.wrapping_sub(THREAD_POINTER) as isize + readers.gate_bias
    }

    /// Makes a call to transcribed functions, and runs their assembly.
    pub fn call<T>(
        &mut self,
        world: &mut dyn World,
        plan: Plan,
        call: impl FnOnce() -> T,
    ) -> (Result<T, Violation>, Run) {
        let mut view = View { world, is_marked: plan.is_marked, rseq_field: 0 };
        let (mut run, mut verdict) = (Run::default(), Ok(()));
        let mut interpreter = |block, words: &mut [u64]| {
            if verdict.is_ok() {
                verdict = self.run_block(block, words, &mut view, plan, &mut run);
            }
        };
        let result = interpreting(&mut interpreter, call);
        (verdict.map(|()| result), run)
    }

    fn run_block(
        &mut self,
        block: &Block,
        words: &mut [u64],
        view: &mut View,
        plan: Plan,
        run: &mut Run,
    ) -> Result<(), Violation> {
        let find = |is_it: &dyn Fn(&Block) -> bool| self.routines.iter().find(|each| is_it(each.0));
        let found =
            find(&|known| std::ptr::eq(known, block)).or_else(|| find(&|known| known == block));
        let (_, routine) = found.expect("`Transcript::blocks` reaches every reader");

        let mut processor = Processor::with_junk(&mut self.random);
        *processor.cell(Cell::Low(self.listing.image.arch.stack_pointer())) = STACK;
        for ((_, operand), (word, register)) in
            block.operands.iter().zip(words.iter().zip(&routine.registers))
        {
            if let (Operand::Register { direction, .. }, &Some(register)) = (operand, register)
                && direction.starts_with("in")
            {
                *processor.cell(Cell::Low(register)) = *word;
            }
        }
        let mut at = routine.code.start;
        while at != routine.code.end {
            if run.steps.len() >= plan.limit {
                return Err(Violation(Property::Terminates, "it does not end".into()));
            }
            if plan.interrupt_from.is_some_and(|first| run.steps.len() >= first) {
                self.interruptions.entry(at).and_modify(|count| *count += 1);
                if let Some(abort) = view.interrupt(&self.listing, at) {
                    (at, run.was_restarted) = (abort, true);
                    self.interruptions.entry(at).and_modify(|count| *count += 1);
                }
            }
            let (Some(statement), Some(instruction)) =
                (self.listing.statements.get(&at), self.listing.image.written.get(&at))
            else {
                return Err(Violation::stray("it runs into something that is no instruction"));
            };
            run.steps.push(at);
            let blame = |Violation(property, what)| {
                Violation(property, format!("`{}` {what}", instruction.text))
            };
            at = processor
                .run(&statement.meaning, view)
                .map_err(blame)?
                .unwrap_or(instruction.end());
        }
        for (word, register) in words.iter_mut().zip(&routine.registers) {
            *word = register.map_or(0, |register| *processor.cell(Cell::Low(register)));
        }
        Ok(())
    }
}

impl View<'_> {
    /// Lets a collection happen, and gives the abort path if the thread is sent there.
    fn interrupt(&mut self, listing: &Listing, at: u64) -> Option<u64> {
        self.world.collect();
        let image = &listing.image;
        if self.is_marked {
            let record = image.records.iter().find(|record| record.protected().contains(&at))?;
            return record.abort.map(|abort| abort as u64);
        }
        // The kernel disarms the thread wherever it finds it.
        let descriptor = std::mem::take(&mut self.rseq_field);
        let field =
            |index: u64| image.read(descriptor.wrapping_add(8 * index)).map(u64::from_le_bytes);
        let (start, length, abort) = (field(1)?, field(2)?, field(3)?);
        (at.wrapping_sub(start) < length).then_some(abort)
    }
}

impl Bus for View<'_> {
    fn load(&mut self, address: u64) -> Result<u64, Violation> {
        self.world.load(address)
    }

    fn store(&mut self, address: u64, value: u64) -> Result<(), Violation> {
        if address != RSEQ_FIELD || self.is_marked {
            return self.world.store(address, value);
        }
        self.rseq_field = value;
        Ok(())
    }
}
