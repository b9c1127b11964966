//! Where a report goes, and the exit status that follows from it.

use super::render::printable_lines;
use super::{Report, Verdict};
use std::fmt::Display;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileTypeExt;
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

type Renderer = fn(&Report) -> String;

impl Output {
    /// Call before the run, and pass an error to [`refuse`].
    pub fn check(&self) -> Result<(), String> {
        self.files().try_for_each(|(path, _)| {
            if self.files().filter(|(other, _)| *other == path).count() > 1 {
                return Err(format!("{} is named for two kinds of report", path.display()));
            }
            check_writable(path)
        })
    }

    /// Judges, writes and prints `report`.
    pub fn conclude(&self, mut report: Report) -> ExitCode {
        report.judge(self.strict);
        // Files first: printing can block on a pager.
        let unwritten: Vec<String> = self
            .files()
            .filter_map(|(path, render)| write_file(path, &render(&report)).err())
            .collect();
        if std::env::var_os("GITHUB_ACTIONS").is_some_and(|value| value == "true") {
            let workspace = std::env::var_os("GITHUB_WORKSPACE").unwrap_or(".".into());
            print(&report.to_annotations(workspace.as_ref()));
        }
        print(&report.to_terminal());
        let refusal = (!unwritten.is_empty()).then(|| refuse(unwritten.join("; ")));
        match (report.verdict, refusal) {
            (Verdict::Fail, _) => ExitCode::from(1),
            (_, Some(refusal)) => refusal,
            (Verdict::Pass, None) => ExitCode::SUCCESS,
            (Verdict::Inconclusive | Verdict::Skipped, None) => ExitCode::from(3),
        }
    }

    fn files(&self) -> impl Iterator<Item = (&Path, Renderer)> {
        let renderers: [Renderer; 3] = [Report::to_json, Report::to_junit, Report::to_html];
        let paths = [&self.json, &self.junit, &self.html].into_iter();
        paths.zip(renderers).filter_map(|(path, render)| Some((path.as_deref()?, render)))
    }
}

/// Finds out whether `path` can be written, and leaves it as it was.
pub fn check_writable(path: &Path) -> Result<(), String> {
    match fs::metadata(path) {
        // Opening a named pipe and closing it again would end its reader's input.
        Ok(existing) if existing.file_type().is_fifo() => Ok(()),
        Ok(_) => OpenOptions::new().append(true).open(path).map(drop),
        Err(_) => File::create_new(path).and_then(|_| fs::remove_file(path)),
    }
    .map_err(|error| cannot_write(path, &error))
}

pub fn write_file(path: &Path, contents: &str) -> Result<(), String> {
    match fs::write(path, contents) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(cannot_write(path, &error)),
        _ => Ok(()),
    }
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
    let _ = writeln!(io::stderr(), "error: {}", printable_lines(&error.to_string()));
    ExitCode::from(2)
}
