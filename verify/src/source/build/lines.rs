//! From an address in the subject's code to a line of the user's.

use std::fmt;
use std::path::{Component, Path, PathBuf};

use addr2line::gimli::{Dwarf, EndianSlice, LittleEndian};
use object::{Object, ObjectSection};

pub struct Lines(addr2line::Context<EndianSlice<'static, LittleEndian>>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub file: String,
    pub line: u32,
    pub function: Option<String>,
    /// The line asked for this access itself: no library did so on its behalf.
    pub is_direct: bool,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

impl Place {
    pub fn code(&self) -> Option<String> {
        let text = std::fs::read(&self.file).ok()?;
        let line = text.split(|&byte| byte == b'\n').nth((self.line as usize).checked_sub(1)?)?;
        Some(String::from_utf8_lossy(line).trim().chars().take(200).collect())
    }
}

impl Lines {
    pub fn new(library: &'static [u8]) -> Result<Self, String> {
        let file = object::File::parse(library).map_err(|error| error.to_string())?;
        let dwarf = Dwarf::load(|section| {
            let bytes = file.section_by_name(section.name()).and_then(|found| found.data().ok());
            Ok(EndianSlice::new(bytes.unwrap_or_default(), LittleEndian))
        });
        let context = dwarf.and_then(addr2line::Context::from_dwarf);
        context.map(Self).map_err(|error| format!("cannot read the debug information: {error}"))
    }

    /// The innermost line of the user's, among return addresses that start with the innermost.
    pub fn place(&self, stack: impl IntoIterator<Item = usize>) -> Option<Place> {
        let mut is_direct = true;
        for address in stack {
            let frames = self.0.find_frames(address.wrapping_sub(1) as u64).skip_all_loads();
            let Ok(mut frames) = frames else { continue };
            while let Ok(Some(frame)) = frames.next() {
                let Some((file, line)) = frame.location.and_then(|at| at.file.zip(at.line)) else {
                    continue;
                };
                if !is_system(file) {
                    let name =
                        frame.function.and_then(|name| Some(plain_name(&name.raw_name().ok()?)));
                    return Some(Place { file: shown(file), line, function: name, is_direct });
                }
                is_direct &= ["/atomic", "/atomic_base.h"].iter().any(|end| file.ends_with(end));
            }
        }
        None
    }
}

pub fn is_system(file: &str) -> bool {
    let parts = ["/include/c++/", "/lib/gcc", "/lib/clang/", "/mcache-include/", "libstdc++-v3/"];
    file.starts_with("/usr/include/") || parts.iter().any(|part| file.contains(part))
}

/// Without detours, and relative to the working folder if it is in there.
pub fn shown(file: &str) -> String {
    let mut path = PathBuf::new();
    for part in Path::new(file).components() {
        match part {
            Component::ParentDir if path.file_name().is_some() => _ = path.pop(),
            Component::CurDir => {}
            _ => path.push(part),
        }
    }
    let here = std::env::current_dir().unwrap_or_default();
    path.strip_prefix(here).unwrap_or(&path).display().to_string()
}

/// The leading names of a C++ symbol, as in `Table::probe`. A full demangling would not fit a row.
pub fn plain_name(symbol: &str) -> String {
    let Some(mut rest) = symbol.strip_prefix("_Z") else {
        // Compilers number a function's statics.
        return symbol
            .trim_end_matches(|c: char| c.is_ascii_digit() && symbol.contains('.'))
            .trim_end_matches('.')
            .to_owned();
    };
    let (is_nested, mut names) = (rest.trim_start_matches('Z').starts_with('N'), Vec::new());
    while is_nested || names.is_empty() {
        rest = rest.trim_start_matches(['Z', 'N', 'K', 'L']);
        if let Some(inside) = rest.strip_prefix("St") {
            names.push("std");
            rest = inside;
        }
        let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
        let split = rest[..digits].parse().ok().and_then(|n| rest[digits..].split_at_checked(n));
        let Some((name, after)) = split else { break };
        names.extend(Some(name).filter(|name| !name.starts_with("_GLOBAL__N")));
        rest = after;
    }
    if names.is_empty() { symbol.to_owned() } else { names.join("::") }
}

#[cfg(test)]
mod tests {
    #[test]
    fn symbols_keep_only_their_names() {
        for (symbol, name) in [
            ("mcache_get", "mcache_get"),
            ("table2", "table2"),
            ("once.12", "once"),
            ("_ZL5sweepv", "sweep"),
            ("_ZNK12_GLOBAL__N_15Table5probeEmRb", "Table::probe"),
            ("_ZNSt6thread4joinEv", "std::thread::join"),
            ("_Z99x", "_Z99x"),
        ] {
            assert_eq!(super::plain_name(symbol), name);
        }
    }
}
