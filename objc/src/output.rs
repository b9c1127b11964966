//! The files that the environment asks for.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

pub struct Output {
    variable: &'static str,
    /// Absolute, since the program may change its directory.
    pub path: PathBuf,
    process: u32,
}

impl Output {
    /// The file that `variable` names, with the process id in place of `%p`.
    pub fn named_by(variable: &'static str) -> Option<Self> {
        // SAFETY: it has no preconditions.
        let is_privileged = unsafe { libc::getauxval(libc::AT_SECURE) } != 0;
        let name = std::env::var_os(variable).filter(|name| !name.is_empty() && !is_privileged)?;
        let (mut name, process) = (name.into_vec(), std::process::id());
        if let Some(at) = name.windows(2).rposition(|pair| pair == b"%p") {
            name.splice(at..at + 2, process.to_string().into_bytes());
        }
        let path = PathBuf::from(OsString::from_vec(name));
        Some(Self { variable, path: std::path::absolute(&path).unwrap_or(path), process })
    }

    /// The child of a `fork` leaves its parent's files alone.
    pub fn is_ours(&self) -> bool {
        self.process == std::process::id()
    }

    /// All that the library ever prints: the user asked for this file, and must learn why it is lost.
    pub fn complain(&self, error: &io::Error) {
        let (variable, path) = (self.variable, self.path.display());
        let line = format!("libmcache_objc: {variable}: cannot write {path}: {error}\n");
        _ = io::stderr().write_all(line.as_bytes());
    }
}
