//! Recorded message sends: reading them, and replaying them through the cache.

mod classes;
mod job;
mod limits;
mod parse;
mod replay;
#[cfg(test)]
mod tests;
mod text;
mod verdict;

pub use job::{Settings, job};

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// A valid trace. Its records refer to classes, selectors and IMPs by index into these lists.
#[derive(Debug)]
pub struct Trace {
    /// What to call it in messages.
    pub name: String,
    pub classes: Vec<String>,
    pub selectors: Vec<String>,
    pub imps: Vec<u64>,
    pub records: Vec<Record>,
    /// The line of each record.
    lines: Vec<u32>,
    /// The path that `open` was given.
    path: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record {
    /// Classes are numbered in the order they are declared.
    Class { class: u32, superclass: Option<u32> },
    /// Defines or replaces a method.
    Method(Binding),
    /// A lookup, with the answer that it must give.
    Send(Binding),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Binding {
    pub class: u32,
    pub selector: u32,
    pub imp: u32,
}

/// Errors read "FILE:LINE: cause", or "FILE: cause" where no line is at fault.
impl Trace {
    /// The recording of `plparse` that is built into the program.
    pub fn embedded() -> Self {
        Self::read("plparse", &include_bytes!("../../traces/plparse.trace.gz")[..])
            .expect("the embedded trace is valid")
    }

    /// Reads a file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self, String> {
        Ok(Self { path: Some(path.into()), ..Self::read_path(path)? })
    }

    fn read_path(path: &Path) -> Result<Self, String> {
        if path == "-" {
            return Self::read("standard input", io::stdin().lock());
        }
        let name = path.display().to_string();
        let file = File::open(path).map_err(|error| text::unreadable(error).locate(&name))?;
        if file.metadata().is_ok_and(|metadata| metadata.len() > limits::BYTES) {
            return Err(Problem::in_file(limits::too_large()).locate(&name));
        }
        Self::read(&name, file)
    }

    pub fn read(name: &str, input: impl Read) -> Result<Self, String> {
        parse::parse(name, input).map_err(|problem| problem.locate(name))
    }

    pub fn sends(&self) -> u64 {
        self.records.iter().filter(|record| record.is_send()).count() as u64
    }
}

impl Record {
    fn is_send(&self) -> bool {
        matches!(self, Self::Send(_))
    }
}

struct Problem {
    line: Option<u32>,
    cause: String,
}

impl Problem {
    fn in_file(cause: impl Into<String>) -> Self {
        Self { line: None, cause: cause.into() }
    }

    fn locate(self, file: &str) -> String {
        match self.line {
            Some(line) => format!("{file}:{line}: {}", self.cause),
            None => format!("{file}: {}", self.cause),
        }
    }
}
