//! Reads the readers' assembly as text, so that either machine can check both architectures'.
//!
//! The text comes from cache-core's transcripts: its own reader functions, compiled with a
//! stand-in for `asm!`. Whatever is unknown here is an error that names it.

mod aarch64;
mod expression;
mod frames;
pub mod header;
pub mod listing;
pub mod meaning;
mod template;
pub mod transcript;
mod x86_64;

use super::decode::{Arch, Instruction};
use expression::Labels;
use meaning::Meaning;
pub use template::symbol_address;

/// The meaning of one instruction, as a template or a disassembler writes it.
fn read(arch: Arch, text: &str, labels: Labels) -> Result<Meaning, String> {
    let (mnemonic, rest) = listing::split(text);
    let operands = expression::operands(rest);
    match arch {
        Arch::Aarch64 => aarch64::read(mnemonic, &operands, labels),
        Arch::X86_64 => x86_64::read(mnemonic, &operands, labels),
    }
}

pub fn read_decoded(arch: Arch, decoded: &Instruction) -> Result<Meaning, String> {
    let here = |name: &str| (name == "$").then_some(decoded.address);
    read(arch, &decoded.text, &here).map_err(|why| format!("in {decoded}, {why}"))
}

#[cfg(test)]
mod tests;
