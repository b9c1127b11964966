//! The C header's readers, and the JIT example's.

use cache_core::seam::tuned;
use suite_common::report::Property;

use super::Violation;
use super::cache::{Cache, HEADER};
use super::cases::Case;
use super::thread::{Exit, RSEQ_OFFSET, Thread};
use crate::machine::assembly::header::Inline;
use crate::machine::assembly::listing::Routine;
use crate::machine::assembly::meaning::Cell;

/// Does what the C around the statement does.
pub fn inline(
    Inline { block, variables, is_in_plugin, .. }: &Inline,
    routine: &Routine,
    thread: &mut Thread,
    cache: &mut Cache,
) -> Result<Option<u64>, Violation> {
    let Case { key, header, .. } = *cache.case;
    if !header.is_restartable || !tuned::is_direct(header.mask) {
        return Ok(None);
    }
    let input = |[from, _]: &[String; 2]| match &**from {
        "header" => HEADER,
        "key" => key as u64,
        "multiplier" => header.mask as u64,
        "rseq_cs" => RSEQ_OFFSET as u64,
        _ => 0,
    };
    let mut words: Vec<_> = variables.iter().map(input).collect();
    thread.run_block(cache, block, routine, &mut words)?;
    if *is_in_plugin {
        check_disarmed(thread)?;
    }
    let output = |name| Some(words[variables.iter().position(|[_, to]| to == name)?]);
    Ok(output("value").filter(|_| output("found") == Some(key as u64)))
}

/// Calls the emitted function, which jumps to the library with its arguments after a miss.
pub fn emitted(
    function: u64,
    thread: &mut Thread,
    cache: &mut Cache,
) -> Result<Option<u64>, Violation> {
    let data = thread.listing.image.sections.iter().filter(|section| !section.is_code);
    for section in data {
        let words = section.bytes.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes));
        cache.others.extend((section.address..).step_by(8).zip(words));
    }
    let [first, second, ..] = thread.arch().arguments().map(Cell::Low);
    let arguments = [(first, HEADER), (second, cache.case.key as u64)];
    arguments.iter().for_each(|&(cell, value)| *thread.processor.cell(cell) = value);
    let exit = thread.run(cache, function)?;
    check_disarmed(thread)?;
    let are_kept = arguments.iter().all(|&(cell, value)| *thread.processor.cell(cell) == value);
    // The address to call is the last word of the data.
    let library = cache.others.last().map(|&(_, word)| word);
    match exit {
        Exit::Return(_) => Ok(Some(*thread.processor.cell(Cell::Low(0)))),
        Exit::Jump(target) if are_kept && Some(target) == library => Ok(None),
        _ => Err(Violation::stray("it does not hand its arguments on to the library")),
    }
}

/// The kernel kills a thread whose descriptor has been unmapped.
fn check_disarmed(thread: &Thread) -> Result<(), Violation> {
    if thread.is_armed() {
        let what = "it leaves the kernel with a descriptor in code that may be unloaded";
        return Err(Violation(Property::Harmless, what.into()));
    }
    Ok(())
}
