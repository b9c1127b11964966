//! Lays blocks of assembly out in sections, as an assembler and a linker would.
//!
//! Data becomes bytes. An instruction is not encoded: it takes four bytes, and has a [`Meaning`].

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use cache_core::seam::transcript::Block;

use super::expression::{evaluate, is_in_name, operands};
use super::frames::Frame;
use super::meaning::Meaning;
use super::template::Template;
use crate::machine::code::Code;
use crate::machine::decode::{Arch, Register};
use crate::machine::image::{Image, Section};

const LENGTH: u64 = 4;
/// Where the first section starts. It is in no page's start, and above 32 bits.
const ORIGIN: u64 = 0x5555_5550_0a40;
const SECTION_SPACING: u64 = 1 << 20;
/// Directives that change nothing that is checked here.
const PASSED_OVER: [&str; 6] = [".type", ".size", ".globl", ".hidden", ".weak", ".reloc"];

pub struct Listing {
    pub image: Image,
    pub statements: BTreeMap<u64, Statement>,
}

pub struct Statement {
    pub meaning: Meaning,
    /// Whether an operand is an address that the linker decides.
    pub names_label: bool,
}

/// Where one block lies, and which register each of its operands has.
pub struct Routine {
    pub code: Range<u64>,
    pub registers: Vec<Option<Register>>,
}

/// Something that has its place, and waits for the labels that follow it.
struct Placed<'a> {
    section: usize,
    address: u64,
    /// How many labels come before it.
    labels_before: usize,
    /// The size of a datum, or `None` for an instruction.
    bytes: Option<usize>,
    text: String,
    /// As it is written in the template.
    source: &'a str,
}

/// The first pass over one block.
#[derive(Default)]
struct Pass<'a> {
    /// The sections that `.pushsection` has entered.
    pushed: Vec<usize>,
    /// For each open `.if`, whether this branch is taken, and whether any has been.
    conditions: Vec<(bool, bool)>,
    /// Each open `.cfi_startproc`, with its section.
    frames: Vec<(usize, Frame)>,
    labels: Vec<(String, u64)>,
    placed: Vec<Placed<'a>>,
}

impl Listing {
    pub fn new(arch: Arch) -> Self {
        let mut listing = Self { image: Image::empty(arch), statements: BTreeMap::new() };
        listing.section(".text", true);
        listing
    }

    /// The machine code that can run from `start`, or from an abort path.
    pub fn disassembled(mut image: Image, start: u64) -> Result<Self, String> {
        let aborts = image.records.iter().filter_map(|record| Some(record.abort? as u64));
        let (mut waiting, mut statements) =
            (Vec::from_iter(aborts.chain([start])), BTreeMap::new());
        while let Some(address) = waiting.pop() {
            if let Entry::Vacant(vacancy) = statements.entry(address) {
                let instruction = image.instruction(address)?;
                let meaning = super::read_decoded(image.arch, &instruction)?;
                waiting.extend(instruction.successors());
                vacancy.insert(Statement { meaning, names_label: false });
                image.written.insert(address, instruction);
            }
        }
        Ok(Self { image, statements })
    }

    /// Adds a block with this template, and a return after it.
    pub fn add(&mut self, block: &Block, template: &str) -> Result<Routine, String> {
        let filler = Template::new(self.image.arch, block)?;
        let (start, mut pass) = (self.end_of(0), Pass::default());
        let lines = template.lines().flat_map(|line| line.split("//").next()).chain(["ret"]);
        for line in lines.flat_map(|line| line.split(';')) {
            self.place(&mut pass, &filler, line.trim()).map_err(|why| unreadable(line, &why))?;
        }
        if !pass.pushed.is_empty() || !pass.conditions.is_empty() || !pass.frames.is_empty() {
            return Err("a `.pushsection`, `.if` or `.cfi_startproc` is never closed".into());
        }
        // It stands for the table of the function that the block is in, if the block has none.
        self.close(0, Frame::new(self.image.arch, start, false));
        for placed in &pass.placed {
            self.resolve(placed, &pass.labels).map_err(|why| unreadable(placed.source, &why))?;
        }
        self.image.read_records()?;
        Ok(Routine { code: start..self.end_of(0) - LENGTH, registers: filler.registers })
    }

    fn place<'a>(
        &mut self,
        pass: &mut Pass<'a>,
        filler: &Template,
        mut source: &'a str,
    ) -> Result<(), String> {
        if pass.branches(source, filler)? || pass.conditions.iter().any(|&(is_taken, _)| !is_taken)
        {
            return Ok(());
        }
        let section = pass.pushed.last().copied().unwrap_or(0);
        while let Some((label, rest)) = source.split_once(':')
            && label.chars().all(is_in_name)
        {
            pass.labels.push((label.into(), self.end_of(section)));
            source = rest.trim();
        }
        let line = filler.fill(source)?;
        let (word, rest) = split(&line);
        let arguments = operands(rest);
        let first = || arguments.first().copied().ok_or("an operand is missing");
        let mut reserve = |bytes: Option<usize>, text: &str| {
            let (address, labels_before) = (self.end_of(section), pass.labels.len());
            let text = text.into();
            pass.placed.push(Placed { section, address, labels_before, bytes, text, source });
            self.grow(section, address + bytes.map_or(LENGTH, |bytes| bytes as u64));
        };
        match word {
            "" => {}
            ".byte" => arguments.iter().for_each(|datum| reserve(Some(1), datum)),
            ".long" | ".inst" => arguments.iter().for_each(|datum| reserve(Some(4), datum)),
            ".quad" => arguments.iter().for_each(|datum| reserve(Some(8), datum)),
            ".balign" | ".p2align" => {
                let number = evaluate(first()?, &|_| None)?.clamp(0, 4096) as u64;
                let alignment = if word == ".balign" { number.max(1) } else { 1 << number.min(12) };
                // Nothing here depends on where code lies.
                if !self.image.sections[section].is_code {
                    self.grow(section, self.end_of(section).next_multiple_of(alignment));
                }
            }
            ".pushsection" => {
                let is_code = arguments.get(1).is_some_and(|flags| flags.contains('x'));
                pass.pushed.push(self.section(first()?, is_code));
            }
            ".popsection" => _ = pass.pushed.pop().ok_or("no section was pushed")?,
            ".cfi_startproc" => {
                let is_simple = arguments == ["simple"];
                let frame = Frame::new(self.image.arch, self.end_of(section), is_simple);
                pass.frames.push((section, frame));
            }
            _ if word.starts_with(".cfi_") => {
                let open = pass.frames.pop_if(|(own, _)| *own == section);
                let (_, mut frame) = open.ok_or("no `.cfi_startproc` is open in its section")?;
                if word == ".cfi_endproc" {
                    self.close(section, frame);
                } else {
                    frame.follow(&word[".cfi_".len()..], &arguments, self.end_of(section))?;
                    pass.frames.push((section, frame));
                }
            }
            _ if PASSED_OVER.contains(&word) => {}
            _ if word.starts_with('.') => return Err(format!("the directive `{word}` is unknown")),
            _ => reserve(None, &line),
        }
        Ok(())
    }

    fn resolve(&mut self, placed: &Placed, labels: &[(String, u64)]) -> Result<(), String> {
        let (before, after) = labels.split_at(placed.labels_before);
        let names_label = std::cell::Cell::new(false);
        let find = |name: &str| {
            names_label.set(true);
            let is_local = name.starts_with(|first: char| first.is_ascii_digit());
            let found = match name.split_at_checked(name.len().checked_sub(1)?)? {
                ("", ".") => return Some(placed.address),
                (number, "b") if is_local => before.iter().rfind(|(label, _)| label == number),
                (number, "f") if is_local => after.iter().find(|(label, _)| label == number),
                _ => labels.iter().find(|(label, _)| label == name),
            };
            found.map(|&(_, address)| address)
        };
        if let Some(bytes) = placed.bytes {
            let datum = evaluate(&placed.text, &find)?.to_le_bytes();
            self.image.patch(placed.address, &datum[..bytes]);
            return Ok(());
        }
        if !self.image.sections[placed.section].is_code {
            return Err("its section holds no code".into());
        }
        let meaning = super::read(self.image.arch, &placed.text, &find)?;
        let instruction = meaning.instruction(placed.address, LENGTH, placed.source.into());
        self.image.written.insert(placed.address, instruction);
        let statement = Statement { meaning, names_label: names_label.get() };
        self.statements.insert(placed.address, statement);
        Ok(())
    }

    fn close(&mut self, section: usize, frame: Frame) {
        let (entries, tables) =
            (frame.entries(self.end_of(section)), self.section(".eh_frame", false));
        self.image.sections[tables].bytes.extend(entries);
    }

    fn section(&mut self, name: &str, is_code: bool) -> usize {
        let sections = &mut self.image.sections;
        sections.iter().position(|section| section.name == name).unwrap_or_else(|| {
            let address = ORIGIN + sections.len() as u64 * SECTION_SPACING;
            sections.push(Section { name: name.into(), address, bytes: Vec::new(), is_code });
            sections.len() - 1
        })
    }

    fn end_of(&self, section: usize) -> u64 {
        let section = &self.image.sections[section];
        section.address + section.bytes.len() as u64
    }

    fn grow(&mut self, section: usize, end: u64) {
        let section = &mut self.image.sections[section];
        section.bytes.resize((end - section.address) as usize, 0);
    }
}

impl Pass<'_> {
    /// Follows the line, if it is a directive of conditional assembly.
    fn branches(&mut self, line: &str, filler: &Template) -> Result<bool, String> {
        let (word, condition) = split(line);
        let was_taken = match word {
            ".if" => false,
            ".elseif" | ".else" | ".endif" => self.conditions.pop().ok_or("no `.if` is open")?.1,
            _ => return Ok(false),
        };
        if word != ".endif" {
            let holds = word == ".else" || evaluate(&filler.fill(condition)?, &|_| None)? != 0;
            self.conditions.push((holds && !was_taken, holds || was_taken));
        }
        Ok(true)
    }
}

/// A line's first word, and the rest.
pub fn split(line: &str) -> (&str, &str) {
    line.split_once(char::is_whitespace).unwrap_or((line, ""))
}

fn unreadable(line: &str, why: &str) -> String {
    format!("cannot read `{}`: {why}", line.trim())
}
