//! Takes the reader through a lookup, or to one instruction of it.
//!
//! Under rseq the kernel restarts a reader that stops inside its range, so a reader on its way to
//! a later stop is disarmed behind its back, and armed again when it gets there. That is done only
//! where the live descriptor protects it. Elsewhere the kernel is left to disarm it for good, as
//! it does on any preemption, which is what exposes a range that starts late.

use cache_core::seam::Record;

use super::tracer::{Mishap, Result, Traced};
use crate::machine::code::{Addresses, Code, OwnCode};
use crate::machine::decode::{Flow, Instruction};

/// More steps than any lookup in the cases takes.
const LONGEST: usize = 100_000;

/// An instruction, and how many times the lookup has been there before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stop {
    pub address: u64,
    pub turn: usize,
}

/// One lookup, which stands at its first instruction.
pub struct Walk<'a> {
    reader: &'a Traced,
    code: &'a OwnCode,
    /// Under rseq, the address of the thread's `rseq_cs` field.
    rseq_word: Option<u64>,
    /// How many more times the kernel may restart it.
    restarts: usize,
    /// The descriptor that was last taken from that field.
    hidden: u64,
}

impl<'a> Walk<'a> {
    pub fn new(
        reader: &'a Traced,
        code: &'a OwnCode,
        rseq_word: Option<u64>,
        restarts: usize,
    ) -> Self {
        Self { reader, code, rseq_word, restarts, hidden: 0 }
    }

    /// Single-steps until the lookup has returned, and gives each instruction that it stood at.
    pub fn trace(mut self, records: &[Record]) -> Result<Vec<Instruction>> {
        let mut trace = Vec::new();
        let mut depth = 1;
        while depth > 0 {
            if trace.len() == LONGEST {
                return Err(Mishap::Endless);
            }
            let pc = self.arrive(self.reader.pc()?, records)?;
            let instruction = self.code.instruction(pc)?;
            self.step(&instruction)?;
            match instruction.flow {
                Flow::Call(_) => depth += 1,
                Flow::Return => depth -= 1,
                _ => {}
            }
            trace.push(instruction);
        }
        Ok(trace)
    }

    /// Runs to `stop`, by way of the start of each of `records`, and leaves the reader armed if
    /// it would be.
    pub fn go_to(mut self, stop: Stop, records: &[Record]) -> Result<()> {
        let mut breakpoints = vec![stop.address];
        for record in records.iter().filter(|record| record.descriptor.is_some()) {
            breakpoints
                .extend(record.abort.into_iter().chain([record.range.start]).map(|a| a as u64));
        }
        let (mut pc, mut turn) = (self.reader.pc()?, 0);
        loop {
            if !breakpoints.contains(&pc) {
                pc = self.reader.run_to(&breakpoints, 0)?;
            }
            pc = self.arrive(pc, records)?;
            if pc == stop.address && turn == stop.turn {
                return self.rearm();
            }
            turn += usize::from(pc == stop.address);
            self.step(&self.code.instruction(pc)?)?;
            pc = self.reader.pc()?;
        }
    }

    /// Decides whether the kernel may restart the reader from here, and gives its PC.
    fn arrive(&mut self, mut pc: u64, records: &[Record]) -> Result<u64> {
        let Some(word) = self.rseq_word else { return Ok(pc) };
        // A restart that we allow takes its step along. So this is the scheduler's, in the instant
        // between the arming and our stop, and all that it did was move the PC and disarm.
        if let Some(record) = records.iter().find(|record| record.abort == Some(pc as usize)) {
            pc = record.protected().start;
            self.reader.set_pc(pc)?;
            self.reader.write(word, record.descriptor.unwrap_or(0) as u64)?;
        }
        let descriptor = self.reader.read(word)?;
        if descriptor == 0 {
            return Ok(pc);
        }
        let (start, length) =
            (self.reader.read(descriptor + 8)?, self.reader.read(descriptor + 16)?);
        if (start..start + length).contains(&pc) {
            if self.restarts > 0 {
                self.restarts -= 1;
            } else {
                self.hidden = descriptor;
                self.reader.write(word, 0)?;
            }
        }
        Ok(pc)
    }

    fn rearm(&self) -> Result<()> {
        match self.rseq_word {
            Some(word) if self.hidden != 0 && self.reader.read(word)? == 0 => {
                self.reader.write(word, self.hidden)
            }
            _ => Ok(()),
        }
    }

    /// A trap between arm64's exclusive load and its store makes the store fail every time, so
    /// such a pair is one step.
    fn step(&self, instruction: &Instruction) -> Result<()> {
        let is = |instruction: &Instruction, mnemonics: [&str; 2]| {
            mnemonics.iter().any(|mnemonic| instruction.text.starts_with(mnemonic))
        };
        if !is(instruction, ["ldxr", "ldaxr"]) {
            return self.reader.step();
        }
        let mut store = instruction.clone();
        while !is(&store, ["stxr", "stlxr"]) {
            store = self.code.instruction(store.end())?;
        }
        self.reader.run_to(&[store.end()], 0).map(drop)
    }
}
