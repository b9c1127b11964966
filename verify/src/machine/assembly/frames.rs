//! Turns `.cfi_` directives into an `.eh_frame`, so that `binary` can check how the text unwinds.

use super::expression::evaluate;
use super::{aarch64, x86_64};
use crate::machine::decode::Arch;

// DWARF's call frame instructions.
const ADVANCE: u8 = 0x04;
const RESTORE: u8 = 0x06;
const UNDEFINED: u8 = 0x07;
const SAME_VALUE: u8 = 0x08;
const REGISTER: u8 = 0x09;
const REMEMBER_STATE: u8 = 0x0a;
const RESTORE_STATE: u8 = 0x0b;
const DEF_CFA: u8 = 0x0c;
const DEF_CFA_REGISTER: u8 = 0x0d;
const DEF_CFA_OFFSET: u8 = 0x0e;
const OFFSET: u8 = 0x05;

/// Saved registers lie a multiple of this below the frame's address.
const SLOT: i64 = 8;
const X86_64_RETURN: u8 = 16;

/// The unwind table of one stretch of code.
pub struct Frame {
    arch: Arch,
    start: u64,
    /// Where the latest row starts.
    at: u64,
    return_column: u8,
    instructions: Vec<u8>,
}

impl Frame {
    /// Unless it is `simple`, it starts as a function does.
    pub fn new(arch: Arch, start: u64, is_simple: bool) -> Self {
        let (return_column, first) = match arch {
            Arch::Aarch64 => (30, &[DEF_CFA, 31, 0][..]),
            Arch::X86_64 => (X86_64_RETURN, &[DEF_CFA, 7, 8, OFFSET, X86_64_RETURN, 1][..]),
        };
        let instructions = if is_simple { Vec::new() } else { first.into() };
        Self { arch, start, at: start, return_column, instructions }
    }

    /// Follows a directive, less its `.cfi_`, that stands at `address`.
    pub fn follow(&mut self, name: &str, arguments: &[&str], address: u64) -> Result<(), String> {
        let values = arguments.iter().map(|argument| self.value(argument));
        let values: Vec<i64> = values.collect::<Result<_, _>>()?;
        self.instructions.push(ADVANCE);
        self.instructions.extend(((address - self.at) as u32).to_le_bytes());
        self.at = address;
        let (opcode, operands) = match (name, &values[..]) {
            ("escape", _) => {
                self.instructions.extend(values.iter().map(|&byte| byte as u8));
                return Ok(());
            }
            ("return_column", &[column]) => {
                self.return_column = column as u8;
                return Ok(());
            }
            ("offset", &[register, offset @ ..0]) => (OFFSET, vec![register, -offset / SLOT]),
            ("restore", [_]) => (RESTORE, values),
            ("undefined", [_]) => (UNDEFINED, values),
            ("same_value", [_]) => (SAME_VALUE, values),
            ("register", [_, _]) => (REGISTER, values),
            ("remember_state", []) => (REMEMBER_STATE, values),
            ("restore_state", []) => (RESTORE_STATE, values),
            ("def_cfa", [_, _]) => (DEF_CFA, values),
            ("def_cfa_register", [_]) => (DEF_CFA_REGISTER, values),
            ("def_cfa_offset", [_]) => (DEF_CFA_OFFSET, values),
            _ => return Err(format!("this use of `.cfi_{name}` is unknown")),
        };
        self.instructions.push(opcode);
        for mut operand in operands.into_iter().map(|operand| operand as u64) {
            while operand >= 0x80 {
                self.instructions.push(operand as u8 | 0x80);
                operand >>= 7;
            }
            self.instructions.push(operand as u8);
        }
        Ok(())
    }

    /// A constant, or a register's number in DWARF.
    fn value(&self, text: &str) -> Result<i64, String> {
        let register = match self.arch {
            Arch::Aarch64 => aarch64::register(text).and_then(|(number, _)| number),
            Arch::X86_64 if text == "rip" => Some(X86_64_RETURN),
            Arch::X86_64 => x86_64::register(text).map(|(number, _)| {
                *[0, 2, 1, 3, 7, 6, 4, 5].get(usize::from(number)).unwrap_or(&number)
            }),
        };
        register.map_or_else(|| evaluate(text, &|_| None), |number| Ok(number.into()))
    }

    /// A common entry, and then the entry for the code up to `end`.
    pub fn entries(self, end: u64) -> Vec<u8> {
        let with_length = |body: &[u8]| [&(body.len() as u32).to_le_bytes(), body].concat();
        // Its id, version, empty augmentation, and the units of addresses and of offsets.
        let common = with_length(&[0, 0, 0, 0, 1, 0, 1, -SLOT as u8 & 0x7f, self.return_column]);
        let back = (common.len() as u32 + 4).to_le_bytes();
        let [start, length] = [self.start, end - self.start].map(u64::to_le_bytes);
        [common, with_length(&[&back[..], &start, &length, &self.instructions].concat())].concat()
    }
}
