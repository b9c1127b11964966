//! The send. It must reach the method with every argument as it was, whether it hits or calls out.

use addr2line::gimli::{self, CfaRule, RegisterRule};
use cache_core::seam::transcript::Operand;
use suite_common::report::Property;

use super::Violation;
use super::cache::{Cache, HEADER};
use super::processor::{Bus, Processor};
use super::thread::{Exit, Plan, STACK, Thread, World};
use crate::binary::unwind::Tables;
use crate::machine::assembly::listing::Routine;
use crate::machine::assembly::meaning::{Cell, Flags};
use crate::machine::assembly::symbol_address;
use crate::machine::assembly::transcript::SendBlock;
use crate::machine::decode::{Arch, Register, VECTORS};

const RECEIVER: u64 = 0x20_0000_0000;
/// The method that a miss finds.
const RESOLVED: u64 = 0x30_0000_0000;

/// arm64's return address.
const LINK: Register = 30;

pub struct Send {
    pub text: SendBlock,
    pub routine: Routine,
}

/// What an architecture's calling convention says.
struct Convention {
    /// The registers that the send may change. It must jump through one of the last two.
    scratch: &'static [Register],
    /// The general registers that any function may change.
    volatile: &'static [Register],
    results: [Register; 2],
    vector_results: Register,
    landing_pad: &'static str,
    /// The frame pointer and any link register, by their numbers in DWARF.
    frame_registers: &'static [u16],
}

const AARCH64: Convention = Convention {
    scratch: &[9, 10, 11, 12, 13, 14, 15, 16, 17],
    volatile: &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 30],
    results: [0, 1],
    vector_results: 4,
    landing_pad: "hint #34",
    frame_registers: &[29, 30],
};

const X86_64: Convention = Convention {
    scratch: &[10, 11],
    volatile: &[0, 1, 2, 6, 7, 8, 9, 10, 11],
    results: [0, 2],
    vector_results: 2,
    landing_pad: "endbr64",
    frame_registers: &[6],
};

fn convention(arch: Arch) -> &'static Convention {
    if arch == Arch::Aarch64 { &AARCH64 } else { &X86_64 }
}

fn general(registers: impl IntoIterator<Item = Register>) -> impl Iterator<Item = Cell> {
    registers.into_iter().map(Cell::Low)
}

/// Both halves of the first vector registers.
fn vectors(count: Register) -> impl Iterator<Item = Cell> {
    (VECTORS..VECTORS + count).flat_map(|register| [Cell::Low(register), Cell::High(register)])
}

fn wrong(what: impl Into<String>) -> Result<(), Violation> {
    Err(Violation(Property::RightValue, what.into()))
}

impl Send {
    pub fn run(&self, thread: &mut Thread, cache: &mut Cache) -> Result<Option<u64>, Violation> {
        let key = cache.case.key as u64;
        cache.others = self.memory(thread.random.bool());
        let mut before = self.enter(thread, RECEIVER, key);
        let mut exit = thread.run(cache, self.routine.code.start)?;
        let has_missed = matches!(exit, Exit::Call { .. });
        if let Exit::Call { target, back } = exit {
            self.resolve(thread, target, key)?;
            check_unwinding(thread, back - 1, &mut before)?;
            exit = thread.run(cache, back)?;
        }
        let Exit::Jump(method) = exit else {
            return Err(Violation(Property::RightValue, "it jumps to no method".into()));
        };
        if has_missed && method != RESOLVED {
            wrong("it does not jump to the method that was found for it")?;
        }
        let last = thread.steps[thread.steps.len() - 1];
        check_unwinding(thread, last, &mut before)?;
        let Convention { scratch, landing_pad, .. } = convention(thread.arch());
        let jump = &thread.listing.image.written[&last];
        let is_accepted =
            jump.reads.iter().all(|through| scratch[scratch.len() - 2..].contains(&through));
        if thread.text(self.routine.code.start) != *landing_pad || !is_accepted {
            wrong("it breaks the rules of branch protection")?;
        }
        let kept = general((0..VECTORS).filter(|register| !scratch.contains(register)));
        unchanged(&mut before, &mut thread.processor, kept.chain(vectors(8)))?;
        Ok((!has_missed).then_some(method))
    }

    /// A send to nil must return zeroes. On x86_64 a result in memory has its address returned.
    pub fn check_nil(&self, thread: &mut Thread) -> Result<(), Violation> {
        thread.begin(Plan { is_marked: false, interrupt_from: Some(0), limit: 32 });
        let mut wanted = self.enter(thread, 0, 2);
        if !matches!(thread.run(&mut Nothing, self.routine.code.start)?, Exit::Return(at) if at != self.routine.code.end)
        {
            wrong("it does not return")?;
        }
        let Convention { results, vector_results, volatile, .. } = *convention(thread.arch());
        let first = *wanted.cell(Cell::Low(thread.arch().arguments()[0]));
        let zeroed = || general(results).chain(vectors(vector_results));
        zeroed().for_each(|cell| *wanted.cell(cell) = 0);
        *wanted.cell(Cell::Low(results[0])) = first;
        let kept = general((0..VECTORS).filter(|each| !volatile.contains(each) || *each == LINK));
        unchanged(&mut wanted, &mut thread.processor, zeroed().chain(kept))
    }

    /// Gives each register a value of its own, and gives a copy of them.
    fn enter(&self, thread: &mut Thread, receiver: u64, selector: u64) -> Processor {
        let stack_pointer = thread.arch().stack_pointer();
        for cell in general((0..VECTORS).filter(|&each| each != stack_pointer)).chain(vectors(32)) {
            *thread.processor.cell(cell) = thread.random.u64(..);
        }
        let arguments = &thread.arch().arguments()[usize::from(self.text.is_result_first)..];
        for (&register, value) in arguments.iter().zip([receiver, selector]) {
            *thread.processor.cell(Cell::Low(register)) = value;
        }
        thread.processor.clone()
    }

    /// The receiver, and the words that the symbols name.
    fn memory(&self, has_xsave: bool) -> Vec<(u64, u64)> {
        let block = self.text.block;
        let (mut words, mut offset) = (Vec::new(), 0);
        for (index, operand) in block.operands.iter().enumerate() {
            let address = symbol_address(index);
            match *operand {
                ("offset", Operand::Const(constant)) => offset = constant as u64,
                ("offset", _) => {
                    offset = 0x1_0148;
                    words.push((address, offset));
                }
                ("vector_bytes", _) => {
                    words.extend([
                        (address, if has_xsave { 2696 } else { 512 }),
                        (address + 8, address),
                    ]);
                }
                _ => {}
            }
        }
        words.push((RECEIVER, HEADER - offset));
        words
    }

    /// Plays the function that is called after a miss, which changes all that it may.
    fn resolve(&self, thread: &mut Thread, target: u64, selector: u64) -> Result<(), Violation> {
        let miss = self.text.block.operands.iter().position(|&(name, _)| name == "miss");
        let [first, second, ..] =
            thread.arch().arguments().map(|each| *thread.processor.cell(Cell::Low(each)));
        if (Some(target), first, second) != (miss.map(symbol_address), RECEIVER, selector) {
            wrong("it does not call for the method with the receiver and the selector")?;
        }
        if !thread.stack_pointer().is_multiple_of(16) {
            wrong("it calls with a misaligned stack")?;
        }
        let Convention { volatile, results, .. } = *convention(thread.arch());
        for cell in general(volatile.iter().copied()).chain(vectors(32)) {
            *thread.processor.cell(cell) = thread.random.u64(..);
        }
        for flag in Flags::ALL {
            *thread.processor.cell(Cell::Flag(flag)) = thread.random.u64(..2);
        }
        *thread.processor.cell(Cell::Low(results[0])) = RESOLVED;
        Ok(())
    }
}

/// An unwinder that finds the thread at `at` must get back what its caller had.
fn check_unwinding(thread: &mut Thread, at: u64, caller: &mut Processor) -> Result<(), Violation> {
    let (tables, mut now) = (Tables::of(&thread.listing.image), thread.processor.clone());
    let unwinds = tables.row(at).is_some_and(|row| {
        let cell = |number| Cell::Low(tables.register(number));
        let has_frame = matches!(*row.cfa(), CfaRule::RegisterAndOffset { register, offset }
            if now.cell(cell(register.0)).wrapping_add_signed(offset) == STACK);
        let is_restored = |&number: &u16| {
            let restored = match row.register(gimli::Register(number)) {
                Some(RegisterRule::Offset(offset)) => {
                    thread.stack_word(STACK.wrapping_add_signed(offset))
                }
                None | Some(RegisterRule::SameValue) => Some(*now.cell(cell(number))),
                Some(_) => None,
            };
            restored == Some(*caller.cell(cell(number)))
        };
        has_frame && convention(thread.arch()).frame_registers.iter().all(is_restored)
    });
    let flaw =
        || Violation(Property::Harmless, "its unwind table does not lead to its caller".into());
    unwinds.then_some(()).ok_or_else(flaw)
}

/// What a send to nil may touch.
struct Nothing;

impl Bus for Nothing {
    fn load(&mut self, _: u64) -> Result<u64, Violation> {
        Err(Violation::stray("touches memory"))
    }

    fn store(&mut self, address: u64, _: u64) -> Result<(), Violation> {
        self.load(address).map(drop)
    }
}

impl World for Nothing {}

fn unchanged(
    before: &mut Processor,
    after: &mut Processor,
    mut cells: impl Iterator<Item = Cell>,
) -> Result<(), Violation> {
    match cells.find(|&cell| before.cell(cell) != after.cell(cell)).and_then(Cell::register) {
        Some(register @ VECTORS..) => {
            wrong(format!("it leaves vector register {} wrong", register - VECTORS))
        }
        Some(register) => wrong(format!("it leaves general register {register} wrong")),
        None => Ok(()),
    }
}
