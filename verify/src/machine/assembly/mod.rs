//! Reads the readers' assembly as text, so that either machine can check both architectures'.
//!
//! The text comes from cache-core's transcripts: its own reader functions, compiled with a
//! stand-in for `asm!`. Whatever is unknown here is an error that names it.

mod aarch64;
mod expression;
mod frames;
pub mod listing;
pub mod meaning;
mod template;
pub mod transcript;
mod x86_64;

use super::decode::Arch;
use expression::Labels;
use meaning::Meaning;

/// The meaning of one instruction, as a template or a disassembler writes it.
pub fn read(arch: Arch, text: &str, labels: Labels) -> Result<Meaning, String> {
    let (mnemonic, rest) = listing::split(text);
    let operands = expression::operands(rest);
    match arch {
        Arch::Aarch64 => aarch64::read(mnemonic, &operands, labels),
        Arch::X86_64 => x86_64::read(mnemonic, &operands, labels),
    }
}

#[cfg(test)]
mod tests;
