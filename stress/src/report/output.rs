//! Where a report goes, and the exit status that follows from it.

use super::{Report, Verdict};
use std::fmt::Display;
use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reports", about = None, long_about = None)]
pub struct Output {
    /// Write the report as JSON
    #[arg(long, value_name = "FILE", global = true)]
    pub json: Option<PathBuf>,
    /// Write the report as JUnit XML
    #[arg(long, value_name = "FILE", global = true)]
    pub junit: Option<PathBuf>,
    /// Write the report as one self-contained HTML page
    #[arg(long, value_name = "FILE", global = true)]
    pub html: Option<PathBuf>,
    /// Count a skipped check as inconclusive (exit status 3)
    #[arg(long, global = true)]
    pub strict: bool,
}

impl Output {
    /// Call before the run, and pass an error to [`refuse`].
    pub fn check(&self) -> Result<(), String> {
        [&self.json, &self.junit, &self.html]
            .into_iter()
            .flatten()
            .try_for_each(|p| check_writable(p))
    }

    /// Judges, writes and prints `report`.
    pub fn conclude(&self, mut report: Report) -> ExitCode {
        report.judge(self.strict);
        let json = serde_json::to_string_pretty(&report).expect("a report has only string keys");
        if let Some(Err(error)) = self.json.as_ref().map(|path| write_file(path, &json)) {
            return refuse(error);
        }
        print(&json);
        ExitCode::from(match report.verdict {
            Verdict::Pass => 0,
            Verdict::Fail => 1,
            Verdict::Inconclusive | Verdict::Skipped => 3,
        })
    }
}

/// Finds out whether `path` can be written, and leaves it as it was.
pub fn check_writable(path: &Path) -> Result<(), String> {
    match OpenOptions::new().write(true).create_new(true).open(path) {
        Ok(_) => fs::remove_file(path),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            OpenOptions::new().append(true).open(path).map(drop)
        }
        Err(error) => Err(error),
    }
    .map_err(|error| cannot_write(path, &error))
}

pub fn write_file(path: &Path, contents: &str) -> Result<(), String> {
    fs::write(path, contents).map_err(|error| cannot_write(path, &error))
}

fn cannot_write(path: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}

/// Prints to standard output, with colour only where it is wanted. A closed pipe is no error.
pub fn print(text: &str) {
    let _ = anstream::stdout().write_all(text.as_bytes());
}

/// Reports bad usage or input: exit status 2.
pub fn refuse(error: impl Display) -> ExitCode {
    let _ = writeln!(io::stderr(), "error: {error}");
    ExitCode::from(2)
}
