//! The child's side: run the work, and hand its value to the parent.

use super::group::exit_now;
use super::interrupt;
use nix::sys::resource::{Resource, setrlimit};
use nix::unistd::{dup2_stderr, dup2_stdout};
use serde::Serialize;
use std::fs::File;
use std::io::{PipeWriter, Write};
use std::os::fd::{FromRawFd, IntoRawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

const NOT_A_CHILD: i32 = -1;
const TAKEN: i32 = -2;
const PANICKED: i32 = 101;

/// The pipe to the parent. Relaxed: set before the child has a second thread, and the swap only
/// picks one finisher.
static RESULT_PIPE: AtomicI32 = AtomicI32::new(NOT_A_CHILD);

pub(super) fn run<T: Serialize>(
    result: PipeWriter,
    output: PipeWriter,
    work: impl FnOnce() -> T,
) -> ! {
    interrupt::release();
    // Planted bugs crash by design.
    let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
    if std::env::var_os("MCACHE_CHILD_OUTPUT").is_none() {
        let _ = dup2_stdout(&output);
        let _ = dup2_stderr(&output);
    }
    RESULT_PIPE.store(result.into_raw_fd(), Relaxed);
    let _ = catch_unwind(AssertUnwindSafe(|| finish(work())));
    exit_now(PANICKED)
}

/// Ends this child at once, from any thread, with `value` as its result: a `Check` in a job, or
/// what the closure of `in_child` returns. Of several threads that call it, the first wins.
pub fn finish(value: impl Serialize) -> ! {
    let mut line = serde_json::to_vec(&value).expect("a child's result can be written as JSON");
    line.push(b'\n');
    match RESULT_PIPE.swap(TAKEN, Relaxed) {
        NOT_A_CHILD => panic!("finish was called outside a child, with {}", line.escape_ascii()),
        TAKEN => loop {
            nix::unistd::pause();
        },
        descriptor => {
            // SAFETY: `run` gave this descriptor up, and the swap hands it to one caller.
            let mut pipe = unsafe { File::from_raw_fd(descriptor) };
            exit_now(pipe.write_all(&line).is_err().into())
        }
    }
}
