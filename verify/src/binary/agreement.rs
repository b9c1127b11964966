//! Holds the reading of the readers' text to what the compiler and assembler made of that text.
//!
//! The checks of the other architecture rest on that reading. Here each instruction must mean
//! what its disassembly means, and the decoder must see the same registers, access and flow in it.

use std::collections::HashMap;

use cache_core::seam::{Origin, Record};
use suite_common::report::{Check, Search};

use crate::machine::assembly::listing::{Listing, Statement};
use crate::machine::assembly::meaning::{Cell, Meaning, Term};
use crate::machine::assembly::{self, transcript::Transcript};
use crate::machine::code::{Addresses, Code};
use crate::machine::decode::{Flow, Instruction, Register};
use crate::machine::image::Image;

pub fn check(image: &Image) -> Result<Check, String> {
    let transcript = Transcript::of(image.arch);
    let mut listing = transcript.listing()?;
    if image.records.iter().any(|record| record.origin == Origin::Guest) {
        transcript.add_header(&mut listing)?;
    }
    let mut instructions = 0;
    for built in &image.records {
        let mut outcome = Err("no text has its kind of record".to_string());
        for written in listing.image.records.iter().filter(|each| each.is_same_kind(built)) {
            outcome = outcome.or_else(|_| compare_reader(image, built, &listing, written));
        }
        instructions += outcome.map_err(|why| {
            format!("the reader at {:#x} is not what its text was read as: {why}", built.entry)
        })?;
    }
    Ok(Check::passed(image.records.len() as u64, Search::Complete)
        .with_note(format!("{} code", image.arch.name()))
        .with_counters([("instructions", instructions)])
        .requiring(&["instructions"]))
}

fn compare_reader(
    image: &Image,
    built: &Record,
    listing: &Listing,
    written: &Record,
) -> Result<u64, String> {
    let (built, written) = (Reader::new(image, built)?, Reader::new(&listing.image, written)?);
    if built.outline() != written.outline() {
        return Err("their lengths, ranges or branches differ".into());
    }
    let mut renaming = Renaming::default();
    for (decoded, read) in built.instructions.iter().zip(&written.instructions) {
        let Statement { meaning, names_label } = &listing.statements[&read.address];
        // The linker may rewrite how an address is made. `frame` checks what comes out.
        if *names_label && read.flow == Flow::Next {
            continue;
        }
        let disassembled = assembly::read_decoded(image.arch, decoded)?;
        if !renaming.matches(meaning, &disassembled) {
            return Err(format!("`{}` became {decoded}", read.text));
        }
        let ours = disassembled.instruction(decoded.address, decoded.length, String::new());
        let facts = |of: &Instruction| (of.flow, of.reads, of.writes, of.access, of.is_fence);
        if facts(&ours) != facts(decoded) || decoded.sum.is_some_and(|sum| ours.sum != Some(sum)) {
            return Err(format!("the decoder reads {decoded} as {decoded:?}, not as {ours:?}"));
        }
    }
    Ok(built.instructions.len() as u64)
}

struct Reader<'a> {
    record: &'a Record,
    /// From its entry to its exit, and then its abort path.
    instructions: Vec<Instruction>,
}

impl<'a> Reader<'a> {
    fn new(image: &Image, record: &'a Record) -> Result<Self, String> {
        let mut instructions = image.instructions(record.whole())?;
        let abort = record.abort.map(|abort| abort as u64);
        let mut next = abort.filter(|abort| !record.whole().contains(abort));
        while let Some(address) = next {
            let instruction = image.instruction(address)?;
            next = (instruction.flow == Flow::Next).then(|| instruction.end());
            instructions.push(instruction);
        }
        // Padding has no place in the text.
        instructions.retain(|instruction| !instruction.text.starts_with("nop"));
        Ok(Self { record, instructions })
    }

    /// The ends of its range, and each instruction's target, counted in instructions.
    fn outline(&self) -> Vec<Option<usize>> {
        let targets = self.instructions.iter().map(|instruction| match instruction.flow {
            Flow::Jump(target) | Flow::Branch(target) => target,
            _ => 0,
        });
        let (range, whole) = (self.record.protected(), self.record.whole());
        let index = |address: u64| {
            let is_before = |each: &&Instruction| (whole.start..address).contains(&each.address);
            (whole.start..=whole.end)
                .contains(&address)
                .then(|| self.instructions.iter().filter(is_before).count())
        };
        [range.start, range.end].into_iter().chain(targets).map(index).collect()
    }
}

/// The register that the compiler chose for each of the text's. Two may have the same one.
#[derive(Default)]
struct Renaming(HashMap<Register, Register>);

impl Renaming {
    fn matches(&mut self, read: &Meaning, built: &Meaning) -> bool {
        let form = |meaning: &Meaning| {
            let transfer = meaning.transfer.as_ref();
            let access =
                transfer.map(|each| (each.access.direction, each.access.strength, each.bytes));
            (access, meaning.sets.len(), std::mem::discriminant(&meaning.flow), meaning.is_fence)
        };
        let terms = |meaning: &Meaning| -> Vec<Term> {
            let sets =
                meaning.sets.iter().flat_map(|(cell, term)| [Term::Cell(*cell), term.clone()]);
            let transfer = meaning
                .transfer
                .iter()
                .flat_map(|each| std::iter::once(&each.address).chain(&each.stored).cloned());
            sets.chain(transfer).chain(meaning.decider.clone()).collect()
        };
        form(read) == form(built) && self.all_match(&terms(read), &terms(built))
    }

    fn all_match(&mut self, read: &[Term], built: &[Term]) -> bool {
        read.len() == built.len()
            && read.iter().zip(built).all(|terms| match terms {
                (&Term::Cell(Cell::Low(read)), &Term::Cell(Cell::Low(built)))
                | (&Term::Cell(Cell::High(read)), &Term::Cell(Cell::High(built))) => {
                    *self.0.entry(read).or_insert(built) == built
                }
                (Term::Apply(function, read), Term::Apply(other, built)) => {
                    function == other && self.all_match(read, built)
                }
                (read, built) => read == built,
            })
    }
}
