//! Writes a program in herd7's notation.

use std::fmt::Write;

use super::program::{Access, Op, Place, Program};
use crate::machine::decode::{Arch, Strength};

/// By `Place`. Neighbours that one `ldp` can load share an array on arm64.
const NAMES: [&str; 9] =
    ["buckets", "mask", "key", "value", "tags", "data", "round", "answer", "mark"];
const X86_REGISTERS: [&str; 9] = ["rax", "rbx", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10"];

pub fn name(place: Place) -> &'static str {
    NAMES[place as usize]
}

pub fn write(arch: Arch, title: &str, program: &Program) -> String {
    let columns = program
        .threads
        .each_ref()
        .map(|ops| -> Vec<String> { ops.iter().flat_map(|op| lines(arch, op)).collect() });
    let mut text = match arch {
        Arch::X86_64 => format!("X86_64 {title}\n{{"),
        Arch::Aarch64 => format!("AArch64 {title}\n{{"),
    };
    for (index, name) in NAMES.iter().enumerate() {
        let _ = match (arch, index % 2) {
            (Arch::X86_64, _) => write!(text, " uint64_t {name};"),
            (_, 0) => {
                write!(text, " uint64_t {name}[2]; 0:X{0}={name}; 1:X{0}={name};", 10 + index)
            }
            _ => Ok(()),
        };
    }
    let mut outcome = Vec::new();
    for &(place, sees_store) in &program.bad {
        let register = format!("{}:{}", program.loader(place), register(arch, place));
        let _ = write!(text, " uint64_t {register};");
        outcome.push(format!("{register}={}", u8::from(sees_store)));
    }
    text.push_str(" }\nP0 | P1 ;\n");
    for row in 0..columns[0].len().max(columns[1].len()) {
        let [left, right] =
            columns.each_ref().map(|column| column.get(row).map_or("", |line| line));
        let _ = writeln!(text, "{left} | {right} ;");
    }
    text + &format!("exists ({})\n", outcome.join(" /\\ "))
}

/// The register that a place is loaded into.
fn register(arch: Arch, place: Place) -> String {
    match arch {
        Arch::X86_64 => X86_REGISTERS[place as usize].into(),
        Arch::Aarch64 => format!("X{}", place as usize),
    }
}

pub fn mnemonic(arch: Arch, access: &Access) -> &'static str {
    match (arch, access.is_store, access.strength) {
        (Arch::X86_64, true, Strength::Locked) => "xchgq",
        (Arch::X86_64, ..) => "movq",
        (_, false, _) if access.with.is_some() => "LDP",
        (_, false, Strength::Acquire) => "LDAR",
        (_, false, Strength::WeakAcquire) => "LDAPR",
        (_, false, _) => "LDR",
        (_, true, Strength::Release) => "STLR",
        (_, true, _) => "STR",
    }
}

fn lines(arch: Arch, op: &Op) -> Vec<String> {
    match (arch, op) {
        (Arch::X86_64, Op::Fence(text)) => vec![text.clone()],
        (Arch::Aarch64, Op::Fence(text)) => vec![text.to_uppercase()],
        (Arch::X86_64, Op::Access(access)) => x86_64(access),
        (Arch::Aarch64, Op::Access(access)) => aarch64(access),
    }
}

/// Dependencies are left out, since x86_64 orders loads without them.
fn x86_64(access: &Access) -> Vec<String> {
    let (mnemonic, place) = (mnemonic(Arch::X86_64, access), name(access.place));
    match access.is_store {
        true => vec!["movq $1,%r11".into(), format!("{mnemonic} %r11,({place})")],
        false => vec![format!("{mnemonic} ({place}),%{}", register(Arch::X86_64, access.place))],
    }
}

/// X20 is the address. A dependency adds to it a 0 that is computed from the earlier load.
fn aarch64(access: &Access) -> Vec<String> {
    let index = (access.place as usize).min(access.with.map_or(usize::MAX, |with| with as usize));
    let mut lines = vec![format!("ADD X20,X{},#{}", 10 + index / 2 * 2, index % 2 * 8)];
    for &load in &access.after {
        lines.push(format!("EOR X21,X{0},X{0}", load as usize));
        lines.push("ADD X20,X20,X21".into());
    }
    let mnemonic = mnemonic(Arch::Aarch64, access);
    lines.extend(match (access.is_store, access.with) {
        (true, _) => vec!["MOV X21,#1".into(), format!("{mnemonic} X21,[X20]")],
        (false, Some(_)) => vec![format!("{mnemonic} X{index},X{},[X20]", index + 1)],
        (false, None) => vec![format!("{mnemonic} X{index},[X20]")],
    });
    lines
}
