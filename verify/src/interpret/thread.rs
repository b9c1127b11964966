//! A thread that runs assembly, with the kernel and the handler that restart it.

use std::collections::BTreeMap;

use cache_core::seam::transcript::{Block, Operand};
use fastrand::Rng;
use suite_common::report::Property;

use super::Violation;
use super::processor::{Bus, Processor, THREAD_POINTER};
use crate::machine::assembly::listing::{Listing, Routine};
use crate::machine::assembly::meaning::Cell;
use crate::machine::code::Addresses;
use crate::machine::decode::{Arch, Flow};

/// Where `rseq_cs` lies from the thread pointer.
pub const RSEQ_OFFSET: isize = -0xd8;
/// The stack pointer before a call.
pub const STACK: u64 = THREAD_POINTER - 0x2000;
const STACK_BYTES: u64 = 0x4000;

/// All memory but the thread's own.
pub trait World: Bus {
    /// A writer replaces the table, and a collector frees the old one.
    fn collect(&mut self) {}
}

#[derive(Clone, Copy, Default)]
pub struct Plan {
    pub is_marked: bool,
    /// The thread is interrupted before this step, and before each later one.
    pub interrupt_from: Option<usize>,
    /// More steps than any sound reader takes.
    pub limit: usize,
}

/// How a thread left the assembly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// With the address after the call.
    Call {
        target: u64,
        back: u64,
    },
    Jump(u64),
    /// With the address of the return.
    Return(u64),
}

pub struct Thread {
    pub listing: Listing,
    /// How often each instruction has had an interruption just before it.
    pub interruptions: BTreeMap<u64, u64>,
    pub random: Rng,
    pub processor: Processor,
    /// The address of each instruction since `begin`.
    pub steps: Vec<u64>,
    pub was_restarted: bool,
    plan: Plan,
    own: Own,
}

/// The thread's own memory.
#[derive(Default)]
struct Own {
    rseq_field: u64,
    /// The words that it has stored there, by address.
    stack: Vec<(u64, u64)>,
}

impl Own {
    fn stack_word(&self, address: u64) -> Option<u64> {
        self.stack.iter().rfind(|&&(place, _)| place == address).map(|&(_, word)| word)
    }
}

impl Thread {
    pub fn new(listing: Listing, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let written = listing.image.written.values().filter(|each| each.flow != Flow::Return);
        Self {
            interruptions: written.map(|instruction| (instruction.address, 0)).collect(),
            listing,
            processor: Processor::with_junk(&mut random),
            random,
            steps: Vec::new(),
            was_restarted: false,
            plan: Plan::default(),
            own: Own::default(),
        }
    }

    pub fn arch(&self) -> Arch {
        self.listing.image.arch
    }

    pub fn text(&self, address: u64) -> &str {
        &self.listing.image.written[&address].text
    }

    /// Starts afresh, as at the entry of a function.
    pub fn begin(&mut self, plan: Plan) {
        self.steps.clear();
        (self.plan, self.was_restarted, self.own) = (plan, false, Own::default());
        self.processor = Processor::with_junk(&mut self.random);
        *self.stack_pointer() = entry_stack(self.arch());
    }

    pub fn stack_pointer(&mut self) -> &mut u64 {
        self.processor.cell(Cell::Low(self.arch().stack_pointer()))
    }

    /// Runs an inline block. It has a word for each operand, for its input and its output.
    pub fn run_block(
        &mut self,
        world: &mut dyn World,
        block: &Block,
        routine: &Routine,
        words: &mut [u64],
    ) -> Result<(), Violation> {
        for (((_, operand), word), register) in
            block.operands.iter().zip(&*words).zip(&routine.registers)
        {
            if let (Operand::Register { direction, .. }, &Some(register)) = (operand, register)
                && direction.starts_with("in")
            {
                *self.processor.cell(Cell::Low(register)) = *word;
            }
        }
        if self.run(world, routine.code.start)? != Exit::Return(routine.code.end) {
            return Err(Violation::stray("it leaves the reader"));
        }
        for (word, register) in words.iter_mut().zip(&routine.registers) {
            *word = register.map_or(0, |register| *self.processor.cell(Cell::Low(register)));
        }
        Ok(())
    }

    /// Goes on until it calls, returns or jumps through a register.
    pub fn run(&mut self, world: &mut dyn World, mut at: u64) -> Result<Exit, Violation> {
        loop {
            if self.steps.len() >= self.plan.limit {
                return Err(Violation(Property::Terminates, "it does not end".into()));
            }
            if self.plan.interrupt_from.is_some_and(|first| self.steps.len() >= first) {
                world.collect();
                at = self.interrupt(at);
            }
            let (Some(statement), Some(instruction)) =
                (self.listing.statements.get(&at), self.listing.image.written.get(&at))
            else {
                return Err(Violation::stray("it runs into something that is no instruction"));
            };
            self.steps.push(at);
            let blame = |Violation(property, what)| {
                Violation(property, format!("`{}` {what}", instruction.text))
            };
            let view = &mut View { world, own: &mut self.own, arch: self.listing.image.arch };
            let decision = self.processor.run(&statement.meaning, view).map_err(blame)?;
            let back = instruction.end();
            at = match instruction.flow {
                Flow::Branch(_) if decision == 0 => back,
                Flow::Next => back,
                Flow::Jump(target) | Flow::Branch(target) => target,
                Flow::Call(target) => {
                    self.lose_stack(0);
                    return Ok(Exit::Call { target: target.unwrap_or(decision), back });
                }
                Flow::IndirectJump => return Ok(Exit::Jump(decision)),
                Flow::Return => return Ok(Exit::Return(at)),
                Flow::SystemCall | Flow::Trap => return Err(blame(Violation::stray("traps"))),
            };
        }
    }

    /// Gives the address at which the thread goes on.
    fn interrupt(&mut self, at: u64) -> u64 {
        let red_zone = if self.arch() == Arch::X86_64 { 128 } else { 0 };
        self.lose_stack(red_zone);
        let abort = self.abort_for(at);
        self.was_restarted |= abort.is_some();
        for address in [at].into_iter().chain(abort) {
            self.interruptions.entry(address).and_modify(|count| *count += 1);
        }
        abort.unwrap_or(at)
    }

    fn abort_for(&mut self, at: u64) -> Option<u64> {
        let image = &self.listing.image;
        if self.plan.is_marked {
            let record = image.records.iter().find(|record| record.protected().contains(&at))?;
            return record.abort.map(|abort| abort as u64);
        }
        // The kernel disarms the thread wherever it finds it.
        let descriptor = std::mem::take(&mut self.own.rseq_field);
        let field =
            |index: u64| image.read(descriptor.wrapping_add(8 * index)).map(u64::from_le_bytes);
        let (start, length, abort) = (field(1)?, field(2)?, field(3)?);
        (at.wrapping_sub(start) < length).then_some(abort)
    }

    /// A handler or a callee overwrites the stack, from so far below its pointer.
    fn lose_stack(&mut self, spared: u64) {
        let lowest = self.stack_pointer().wrapping_sub(spared);
        self.own.stack.retain(|&(address, _)| address >= lowest);
    }

    /// What it has stored on its stack, and nothing has overwritten.
    pub fn stack_word(&self, address: u64) -> Option<u64> {
        self.own.stack_word(address)
    }

    pub fn is_armed(&self) -> bool {
        self.own.rseq_field != 0
    }
}

/// On x86_64 a call has pushed its return address.
fn entry_stack(arch: Arch) -> u64 {
    if arch == Arch::X86_64 { STACK - 8 } else { STACK }
}

/// One instruction's view of memory.
struct View<'a, 'b> {
    world: &'a mut (dyn World + 'b),
    own: &'a mut Own,
    arch: Arch,
}

impl View<'_, '_> {
    fn is_on_stack(&self, address: u64) -> bool {
        (STACK - STACK_BYTES..entry_stack(self.arch)).contains(&address)
    }
}

impl Bus for View<'_, '_> {
    fn load(&mut self, address: u64) -> Result<u64, Violation> {
        if !self.is_on_stack(address) {
            return self.world.load(address);
        }
        let lost =
            || Violation(Property::RightValue, "reads stack that holds nothing of its own".into());
        self.own.stack_word(address).ok_or_else(lost)
    }

    fn store(&mut self, address: u64, value: u64) -> Result<(), Violation> {
        if address == THREAD_POINTER.wrapping_add_signed(RSEQ_OFFSET as i64) {
            self.own.rseq_field = value;
        } else if self.is_on_stack(address) {
            self.own.stack.push((address, value));
        } else {
            self.world.store(address, value)?;
        }
        Ok(())
    }
}
