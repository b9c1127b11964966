//! One line on standard error that says how far a run is, if that is a terminal.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

const BAR: usize = 24;
const REDRAW: Duration = Duration::from_millis(100);
const ERASE_LINE: &str = "\r\x1b[2K";

pub(super) struct Progress {
    total: usize,
    started: Instant,
    is_wanted: bool,
    drawn: Option<Instant>,
}

impl Progress {
    pub fn new(total: usize) -> Self {
        let can_erase = std::env::var_os("TERM").is_some_and(|term| term != "dumb");
        let is_wanted = can_erase && io::stderr().is_terminal();
        Self { total, started: Instant::now(), is_wanted, drawn: None }
    }

    pub fn show<'a>(&mut self, done: usize, running: impl Iterator<Item = &'a str>) {
        if !self.is_wanted || self.drawn.is_some_and(|drawn| drawn.elapsed() < REDRAW) {
            return;
        }
        let (seconds, total) = (self.started.elapsed().as_secs(), self.total);
        let bar = "=".repeat(BAR * done / total);
        let names = running.collect::<Vec<_>>().join(", ");
        let line = format!("{seconds:>3}s [{bar:BAR$}] {done}/{total} {}", names.escape_default());
        let _ = write!(io::stderr(), "{ERASE_LINE}{line:.width$}", width = columns() - 1);
        self.drawn = Some(Instant::now());
    }

    pub fn clear(&mut self) {
        if self.drawn.take().is_some() {
            let _ = write!(io::stderr(), "{ERASE_LINE}");
        }
    }
}

/// A line that wrapped could not be erased.
fn columns() -> usize {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the request writes one `winsize`, or nothing.
    unsafe { libc::ioctl(libc::STDERR_FILENO, libc::TIOCGWINSZ, &mut size) };
    if size.ws_col == 0 { 80 } else { size.ws_col.into() }
}
