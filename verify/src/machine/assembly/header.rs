//! The readers in `mcache_inline.h`, from its text as a preprocessor leaves it for either
//! architecture. Any C compiler's will do, since nothing is compiled.

use std::path::Path;
use std::process::Command;

use cache_core::seam::transcript::{Block, Operand};

use super::expression::{is_in_name, operands};
use super::listing::split;
use crate::machine::decode::Arch;

const HEADER: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/../cache-core/capi/include/mcache_inline.h");
/// The C code's load of the mask word, up to its ordering.
const MASK_LOAD: &str = "__atomic_load_n(&words[0],";

/// One form of the header's `asm` statement.
pub struct Inline {
    pub block: &'static Block,
    /// For each operand, the C variables that it comes from and goes to. Either may be empty.
    pub variables: Vec<[String; 2]>,
    pub acquires_mask: bool,
    pub is_in_plugin: bool,
}

/// As it is in a program and in a plug-in, and on x86_64 in each notation.
pub fn read(arch: Arch) -> Result<Vec<Inline>, String> {
    let mut forms = Vec::new();
    for is_in_plugin in [false, true] {
        let text = preprocess(arch, if is_in_plugin { "-D__PIC__" } else { "-D__PIE__" })?;
        for is_intel in [true, false].into_iter().take(if arch == Arch::X86_64 { 2 } else { 1 }) {
            let form = parse(arch, &text, is_intel, is_in_plugin);
            forms.push(form.map_err(|why| format!("cannot read mcache_inline.h: {why}"))?);
        }
    }
    Ok(forms)
}

fn preprocess(arch: Arch, placement: &str) -> Result<String, String> {
    let machine: &[_] = match arch {
        Arch::Aarch64 => &["-D__aarch64__", "-D__AARCH64EL__"],
        Arch::X86_64 => &["-D__x86_64__"],
    };
    let mut command = Command::new("/bin/sh");
    command.args(["-c", r#"exec ${CC:-cc} "$@""#, "cc", "-E", "-P", "-undef", placement]);
    // The guard keeps mcache.h out, and with it this machine's headers.
    command.args(["-DMCACHE_H", "-D__GNUC__=9", "-D__linux__", "-D__LP64__"]).args(machine);
    let output = command.args(["-xc".as_ref(), Path::new(HEADER)]).output();
    let output = output.map_err(|error| format!("cannot run the C compiler: {error}"))?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

fn parse(arch: Arch, text: &str, is_intel: bool, is_in_plugin: bool) -> Result<Inline, String> {
    let [_, statement] = text.split("__asm__").collect::<Vec<_>>()[..] else {
        return Err("it should have one `__asm__` statement".into());
    };
    let (qualifiers, mut rest) = statement.split_once('(').ok_or("a `(` is missing")?;
    let mut template = String::new();
    while let Some((literal, after)) = string(rest) {
        (template, rest) = (template + &literal, after);
    }
    let (lists, _) = rest.split_once(");").ok_or("the statement does not end")?;
    let [_, outputs, inputs, clobbers] = lists.split(':').map(operands).collect::<Vec<_>>()[..]
        .to_vec()
        .try_into()
        .or(Err("it should list outputs, inputs and clobbers"))?;

    let mut all: Vec<(&'static str, Operand, [String; 2])> = Vec::new();
    for operand in outputs.iter().chain(&inputs) {
        bind(&mut all, operand).ok_or_else(|| format!("the operand `{operand}` is unknown"))?;
    }
    let clobbers: Vec<_> = clobbers.iter().map(|clobber| clobber.trim_matches('"')).collect();
    for &register in clobbers.iter().filter(|clobber| !["cc", "memory"].contains(clobber)) {
        let operand = Operand::Register { direction: "out", class: leak(register) };
        all.push(("", operand, Default::default()));
    }
    let options = [
        ("nostack", true),
        ("nomem", !clobbers.contains(&"memory")),
        ("pure", !qualifiers.contains("volatile")),
        ("preserves_flags", arch == Arch::Aarch64 && !clobbers.contains(&"cc")),
    ];
    let lines: Vec<_> = template.lines().map(|line| as_in_rust(arch, line, is_intel)).collect();
    let block = Block {
        template: leak(&lines.join("\n")),
        operands: Vec::leak(all.iter().map(|&(name, operand, _)| (name, operand)).collect()),
        options: Vec::leak(options.iter().filter(|(_, holds)| *holds).map(|each| each.0).collect()),
    };
    let (_, ordering) = text.split_once(MASK_LOAD).ok_or("the mask's load is not found")?;
    // Some preprocessors give the orderings' numbers.
    let acquiring = ["__ATOMIC_ACQUIRE)", "__ATOMIC_SEQ_CST)", "2)", "5)"];
    Ok(Inline {
        block: Box::leak(Box::new(block)),
        variables: all.into_iter().map(|(.., variables)| variables).collect(),
        is_in_plugin,
        acquires_mask: acquiring.iter().any(|name| ordering.trim_start().starts_with(name)),
    })
}

/// A block lives as long as the process, like those that are compiled in.
fn leak(text: &str) -> &'static str {
    text.to_owned().leak()
}

/// The string literal that `text` starts with, and what follows it.
fn string(text: &str) -> Option<(String, &str)> {
    let body = text.trim_start().strip_prefix('"')?;
    let (end, _) = body.match_indices('"').find(|&(at, _)| !body[..at].ends_with('\\'))?;
    let literal = body[..end].replace("\\n", "\n").replace("\\t", " ").replace("\\\"", "\"");
    Some((literal, &body[end + 1..]))
}

/// Adds an operand such as `[value] "=&r"(value)`.
fn bind(all: &mut Vec<(&'static str, Operand, [String; 2])>, text: &str) -> Option<()> {
    let (name, rest) =
        text.strip_prefix('[').and_then(|rest| rest.split_once(']')).unwrap_or(("", text));
    let (constraint, variable) = string(rest)?;
    let variable = variable.trim().strip_prefix('(')?.strip_suffix(')')?.to_owned();
    let register = |direction| Operand::Register { direction, class: "reg" };
    let (direction, variables) = match &*constraint {
        "r" => ("in", [variable, String::new()]),
        "=&r" => ("out", [String::new(), variable]),
        "=r" => ("lateout", [String::new(), variable]),
        "+&r" => ("inout", [variable.clone(), variable]),
        "+r" => ("inlateout", [variable.clone(), variable]),
        tied => {
            let (_, output, [input, _]) = all.get_mut(tied.parse::<usize>().ok()?)?;
            let direction = if *output == register("out") { "inout" } else { "inlateout" };
            (*output, *input) = (register(direction), variable);
            return Some(());
        }
    };
    all.push((leak(name), register(direction), variables));
    Some(())
}

/// A line of GCC's template, as `asm!` would have it.
fn as_in_rust(arch: Arch, line: &str, is_intel: bool) -> String {
    let chosen =
        match line.split_once('{').and_then(|(label, rest)| Some((label, rest.split_once('|')?))) {
            Some((label, (_, intel))) if is_intel => {
                label.to_owned() + intel.trim_end_matches('}').trim()
            }
            Some((label, (att, _))) => label.to_owned() + att,
            None => line.into(),
        };
    let mut parts = chosen.split("%[");
    let first = parts.next().unwrap_or_default().to_owned();
    let line = parts.fold(first, |line, part| line + "{" + &part.replacen(']', "}", 1));
    if arch == Arch::X86_64 && !is_intel { from_att(&line) } else { line.replace("%%", "%") }
}

/// An instruction in AT&T's notation, in Intel's.
fn from_att(line: &str) -> String {
    let (label, statement) = match line.split_once(':') {
        Some((label, _)) if label.chars().all(is_in_name) => line.split_at(label.len() + 1),
        _ => ("", line),
    };
    let (mnemonic, rest) = split(statement.trim());
    if mnemonic.starts_with('.') {
        return line.into();
    }
    let (mnemonic, size) = if mnemonic == "movq" { ("mov", "qword ptr ") } else { (mnemonic, "") };
    let operand = |text: &str| {
        let text = text.replace(['%', '$'], "");
        let Some((before, inside)) = text.strip_suffix(')').and_then(|text| text.split_once('('))
        else {
            return text;
        };
        let (segment, offset) = before.split_at(before.find(':').map_or(0, |colon| colon + 1));
        let sum = inside.replacen(',', " + ", 1).replacen(',', " * ", 1);
        format!("{size}{segment}[{sum} + {offset}]")
    };
    let operands: Vec<_> = operands(rest).into_iter().rev().map(operand).collect();
    format!("{label} {mnemonic} {}", operands.join(", "))
}
