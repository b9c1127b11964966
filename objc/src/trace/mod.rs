//! Records the trace that `MCACHE_OBJC_TRACE` asks for.

mod file;
mod recorder;

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};

use crate::host;
use crate::output::Output;
use file::TraceFile;
pub use recorder::Recorder;

pub struct Trace {
    process: u32,
    /// No child of a `fork` takes this lock. Its holder never waits for libobjc's.
    recorder: Mutex<Recorder>,
}

thread_local!(static IS_RECORDING: Cell<bool> = const { Cell::new(false) });

impl Trace {
    pub fn create(output: Output) -> Option<Self> {
        let recorder = Mutex::new(Recorder::new(TraceFile::create(output)?));
        Some(Self { process: std::process::id(), recorder })
    }

    /// Leaves out what a signal handler or a hook on `malloc` does on top of the recorder.
    pub fn record(&self, record: impl FnOnce(&mut Recorder)) {
        if self.process == std::process::id() && !IS_RECORDING.replace(true) {
            host::unnoticed(|| {
                record(&mut self.recorder.lock().unwrap_or_else(PoisonError::into_inner));
            });
            IS_RECORDING.set(false);
        }
    }
}
