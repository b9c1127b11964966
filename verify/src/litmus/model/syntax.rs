//! Writes a test in herd7's notation.

use std::fmt::Write;

use super::{Access, Event, Fence, Litmus};
use crate::machine::decode::{Arch, Strength};

const X86_REGISTERS: [&str; 13] =
    ["rax", "rbx", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11", "r12", "r13", "r14"];

/// The register that a thread's event loads into, or stores from.
pub fn register(arch: Arch, thread: usize, index: usize) -> String {
    match arch {
        Arch::X86_64 => format!("{thread}:{}", X86_REGISTERS[index]),
        Arch::Aarch64 => format!("{thread}:X{index}"),
    }
}

pub fn write(title: &str, test: &Litmus) -> String {
    let mut start: Vec<String> = Vec::new();
    for (thread, index, access) in test.accesses() {
        let (variable, is_array) = variable(test, access.word);
        let declarations = [
            Some(format!("uint64_t {variable}{};", if is_array { "[2]" } else { "" })),
            Some(format!(
                "uint64_t {}={};",
                register(test.arch, thread, index),
                access.stored.unwrap_or(0)
            )),
            (test.arch == Arch::Aarch64)
                .then(|| format!("{thread}:{}={variable};", base_register(access))),
        ];
        for declaration in declarations.into_iter().flatten() {
            if !start.contains(&declaration) {
                start.push(declaration);
            }
        }
    }
    let column = |(thread, events): (usize, &Vec<Event>)| -> Vec<String> {
        let body = (0..events.len()).flat_map(|index| lines(test, events, index));
        [format!("P{thread}")].into_iter().chain(body).collect()
    };
    let columns: Vec<_> = test.threads.iter().enumerate().map(column).collect();

    let family = if test.arch == Arch::X86_64 { "X86_64" } else { "AArch64" };
    let mut text = format!("{family} {title}\n{{ {} }}\n", start.join(" "));
    for row in 0..columns.iter().map(Vec::len).max().unwrap_or(0) {
        let cells = columns.iter().map(|column| column.get(row).map_or("", String::as_str));
        let _ = writeln!(text, "{} ;", cells.collect::<Vec<_>>().join(" | "));
    }
    let loaded = test.loads().map(|(thread, index, _)| register(test.arch, thread, index) + ";");
    text + &format!("locations [{}]\nexists (true)\n", loaded.collect::<String>())
}

/// The variable that holds a word. The two words of an `ldp` share an array.
fn variable(test: &Litmus, word: usize) -> (String, bool) {
    let is_array = test.accesses().any(|(.., each)| each.opens_pair && each.word == word & !1);
    (format!("v{}", if is_array { word & !1 } else { word }), is_array)
}

fn base_register(access: &Access) -> String {
    format!("X{}", 16 + access.word)
}

fn lines(test: &Litmus, events: &[Event], index: usize) -> Vec<String> {
    let line = match (test.arch, &events[index]) {
        (Arch::X86_64, Event::Fence(_)) => "mfence".into(),
        (Arch::Aarch64, Event::Fence(Fence::Full)) => "DMB ISH".into(),
        (Arch::Aarch64, Event::Fence(Fence::Loads)) => "DMB ISHLD".into(),
        (Arch::Aarch64, Event::Fence(Fence::Stores)) => "DMB ISHST".into(),
        // Dependencies are left out, since x86_64 keeps the order without them.
        (Arch::X86_64, Event::Access(access)) => {
            let (register, word) = (X86_REGISTERS[index], access.word);
            match (access.stored, access.strength) {
                (Some(_), Strength::Locked) => format!("xchgq %{register},(v{word})"),
                (Some(_), _) => format!("movq %{register},(v{word})"),
                (None, _) => format!("movq (v{word}),%{register}"),
            }
        }
        (Arch::Aarch64, Event::Access(access)) => {
            let before = events[..index].last().and_then(Event::access);
            let closes_pair = before.is_some_and(|before| before.opens_pair);
            return if closes_pair { vec![] } else { aarch64(test, access, index) };
        }
    };
    vec![line]
}

/// A dependency adds to the address a 0 that is computed from the earlier load.
fn aarch64(test: &Litmus, access: &Access, index: usize) -> Vec<String> {
    let (mut lines, mut base) = (Vec::new(), base_register(access));
    if access.word % 2 == 1 && variable(test, access.word).1 {
        lines.push(format!("ADD X28,{base},#8"));
        base = "X28".into();
    }
    for load in &access.after {
        lines.extend([format!("EOR X27,X{load},X{load}"), format!("ADD X28,{base},X27")]);
        base = "X28".into();
    }
    lines.push(match (access.stored, access.strength) {
        _ if access.opens_pair => format!("LDP X{index},X{},[{base}]", index + 1),
        (None, Strength::Acquire) => format!("LDAR X{index},[{base}]"),
        (None, Strength::WeakAcquire) => format!("LDAPR X{index},[{base}]"),
        (None, _) => format!("LDR X{index},[{base}]"),
        (Some(_), Strength::Release) => format!("STLR X{index},[{base}]"),
        (Some(_), _) => format!("STR X{index},[{base}]"),
    });
    lines
}
