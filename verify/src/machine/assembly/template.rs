//! Does for a template what the compiler does: chooses registers, and fills in the operands.

use cache_core::seam::transcript::{Block, Operand};

use super::{aarch64, x86_64};
use crate::machine::decode::{Arch, Register, VECTORS};

/// Where the `sym` operand of this index lies. Its entry in the global offset table is the next word.
pub fn symbol_address(index: usize) -> u64 {
    0x1040 + 0x100 * index as u64
}

pub struct Template<'a> {
    arch: Arch,
    block: &'a Block,
    /// By operand. Each has a register to itself.
    pub registers: Vec<Option<Register>>,
}

impl<'a> Template<'a> {
    pub fn new(arch: Arch, block: &'a Block) -> Result<Self, String> {
        let classes = block.operands.iter().map(|(_, operand)| match operand {
            Operand::Register { class, .. } => Some(*class),
            _ => None,
        });
        let explicit = |class: &str| match arch {
            Arch::X86_64 => x86_64::register(class.trim_matches('"')).map(|(number, _)| number),
            Arch::Aarch64 => aarch64::register(class.trim_matches('"'))?.0,
        };
        let mut taken: Vec<_> = classes.clone().flatten().filter_map(explicit).collect();
        let mut choose = |class: &str| {
            let candidates: Vec<_> = match (arch, class) {
                (Arch::X86_64, "reg") => (0..3).chain(6..16).collect(),
                (Arch::X86_64, "xmm_reg") => (VECTORS..VECTORS + 16).collect(),
                (Arch::Aarch64, "reg") => (0..16).chain(20..29).collect(),
                _ => return explicit(class).ok_or(format!("the class {class} is unknown")),
            };
            let free = candidates.into_iter().find(|register| !taken.contains(register));
            taken.extend(free);
            free.ok_or_else(|| "it needs more registers than there are".into())
        };
        let registers = classes.map(|class| class.map(&mut choose).transpose());
        Ok(Self { arch, block, registers: registers.collect::<Result<_, _>>()? })
    }

    pub fn fill(&self, mut line: &str) -> Result<String, String> {
        let mut filled = String::new();
        while let Some((before, rest)) = line.split_once('{') {
            let (placeholder, after) = rest.split_once('}').ok_or("a `}` is missing")?;
            filled += before;
            filled += &self.operand(placeholder)?;
            line = after;
        }
        Ok((filled + line).replace("@PLT", "").replace("@GOTPCREL", " + 8"))
    }

    fn operand(&self, placeholder: &str) -> Result<String, String> {
        let (wanted, modifier) = placeholder.split_once(':').unwrap_or((placeholder, ""));
        let index = self.block.operands.iter().position(|&(name, _)| name == wanted);
        let index = index.ok_or_else(|| format!("there is no operand `{wanted}`"))?;
        let register = match (self.block.operands[index].1, self.registers[index]) {
            (Operand::Const(value), _) => return Ok(value.to_string()),
            (_, None) => return Ok(symbol_address(index).to_string()),
            (_, Some(register)) => register,
        };
        Ok(match (self.arch, modifier) {
            (Arch::Aarch64, "" | "x") => format!("x{register}"),
            (Arch::Aarch64, "w") => format!("w{register}"),
            (Arch::X86_64, "" | "r") => x86_64::name(register, 64),
            (Arch::X86_64, "e") => x86_64::name(register, 32),
            (Arch::X86_64, "x") => x86_64::name(register, 16),
            (Arch::X86_64, "l") => x86_64::name(register, 8),
            _ => return Err(format!("the modifier `{modifier}` is unknown")),
        })
    }
}
