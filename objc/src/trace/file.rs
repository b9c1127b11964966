//! A trace's file. It only ever holds whole lines, and no more of them than a replay accepts.

use std::fmt;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::fd::IntoRawFd;

use crate::output::Output;

const BUFFER_BYTES: usize = 64 << 10;
/// The limits of `cache-stress trace`, less room for the last lines.
const MOST_LINES: usize = 50_000_000 - 2;
const MOST_BYTES: usize = (1 << 30) - (128 << 10);

pub struct TraceFile {
    output: Output,
    buffer: Vec<u8>,
    buffer_limit: usize,
    lines: usize,
    bytes: usize,
    is_closed: bool,
}

impl TraceFile {
    /// A program that another starts inherits its variables. If that one is still recording in the
    /// file, this one adds its process id to the name.
    pub fn create(mut output: Output) -> Option<Self> {
        let claimed = claim(&output).and_then(|is_ours| {
            if !is_ours {
                output.path.as_mut_os_string().push(format!(".{}", std::process::id()));
                claim(&output)?;
            }
            Ok(())
        });
        claimed.inspect_err(|error| output.complain(error)).ok()?;
        let (buffer, buffer_limit) = (Vec::new(), BUFFER_BYTES);
        Some(Self { output, buffer, buffer_limit, lines: 0, bytes: 0, is_closed: false })
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub fn line(&mut self, line: fmt::Arguments) {
        if self.is_closed {
            return;
        }
        let before = self.buffer.len();
        _ = writeln!(self.buffer, "{line}");
        self.lines += 1;
        self.bytes += self.buffer.len() - before;
        if self.lines == MOST_LINES || self.bytes >= MOST_BYTES {
            self.buffer.extend(b"# The recording stops here, at the size limit of a trace.\n");
            self.is_closed = true;
        }
        if self.is_closed || self.buffer.len() >= self.buffer_limit {
            self.flush();
        }
    }

    /// For the exit, after which other destructors may still send.
    pub fn stop_buffering(&mut self) {
        self.buffer_limit = 0;
        self.flush();
    }

    /// Opens the file anew, since the program may have closed our descriptor and reused its number.
    fn flush(&mut self) {
        if self.buffer.is_empty() {
            return;
        }
        let file = OpenOptions::new().append(true).open(&self.output.path);
        if let Err(error) = file.and_then(|file| append_whole(file, &self.buffer)) {
            self.output.complain(&error);
            self.is_closed = true;
        }
        self.buffer.clear();
    }
}

fn append_whole(mut file: File, lines: &[u8]) -> io::Result<()> {
    let length = file.metadata()?.len();
    file.write_all(lines).inspect_err(|_| _ = file.set_len(length))
}

/// Empties the file and locks it until this process ends, unless another has done so.
fn claim(output: &Output) -> io::Result<bool> {
    let file = OpenOptions::new().append(true).create(true).open(&output.path)?;
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Ok(false);
    }
    if file.metadata()?.is_file() {
        file.set_len(0)?;
    }
    _ = file.into_raw_fd();
    Ok(true)
}
