//! The parent's side of one forked child.

use super::group::Group;
use super::{inside, interrupted};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{ForkResult, Pid, fork, getpid};
use serde::{Serialize, de::DeserializeOwned};
use std::fmt;
use std::io::{self, PipeReader, PipeWriter, Read};
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

/// How often to look for an exit that no pipe announces, or a timeout.
const TICK_MILLISECONDS: u8 = 20;
const OUTPUT_KEPT: usize = 2000;
/// The most to read from a pipe at once, so that a chatty child cannot outrun its timeout.
const READ_AT_ONCE: u64 = 1 << 20;

/// Why a child gave no value.
#[derive(Debug)]
pub enum Lost {
    /// It died or exited first. `output` is the end of what it printed.
    Crashed {
        status: ExitStatus,
        output: String,
    },
    Hung(Duration),
    Interrupted,
    /// The fault is not the child's: it could not start, was stopped, or its value could not be read.
    Harness(String),
}

impl fmt::Display for Lost {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Crashed { status, output } if output.is_empty() => write!(formatter, "{status}"),
            Self::Crashed { status, output } => write!(formatter, "{status}\n{output}"),
            Self::Hung(limit) => write!(formatter, "no result within {limit:.1?}"),
            Self::Interrupted => formatter.write_str("interrupted"),
            Self::Harness(error) => formatter.write_str(error),
        }
    }
}

/// Runs `work` in a forked child and returns its value. A child may call this in turn.
pub fn in_child<T: Serialize + DeserializeOwned>(
    timeout: Duration,
    work: impl FnOnce() -> T,
) -> Result<T, Lost> {
    let mut child = Child::spawn(timeout, work)?;
    loop {
        wait_for_news([&child]);
        if let Some(outcome) = child.outcome() {
            return outcome;
        }
    }
}

/// Dropping it kills the child and everything that the child started.
pub(super) struct Child {
    pid: Pid,
    status: Option<ExitStatus>,
    result: Inbox,
    output: Inbox,
    pub started: Instant,
    timeout: Duration,
    _group: Group,
}

impl Child {
    pub fn spawn<T: Serialize>(timeout: Duration, work: impl FnOnce() -> T) -> Result<Self, Lost> {
        let start = || -> io::Result<Self> {
            let group = Group::new()?;
            let ((result, result_end), (output, output_end)) = (Inbox::new()?, Inbox::new()?);
            // SAFETY: the programs fork from their only thread, and the child never returns.
            let ForkResult::Parent { child: pid } = (unsafe { fork() })? else {
                group.admit(getpid());
                drop((result, output));
                inside::run(result_end, output_end, work)
            };
            group.admit(pid);
            let started = Instant::now();
            Ok(Self { pid, status: None, result, output, started, timeout, _group: group })
        };
        start().map_err(|error| Lost::Harness(format!("cannot start a process: {error}")))
    }

    /// `None` while the child is still at work.
    pub fn outcome<T: DeserializeOwned>(&mut self) -> Option<Result<T, Lost>> {
        // Reap before reading, so that all of a dead child's words are in the pipes.
        self.reap(libc::WNOHANG);
        self.result.receive();
        self.output.receive();
        self.output.bytes.drain(..self.output.bytes.len().saturating_sub(OUTPUT_KEPT));

        if self.result.bytes.ends_with(b"\n") {
            // A child's own fork may have finished too; the first line counts.
            let first = self.result.bytes.split(|&byte| byte == b'\n').next()?;
            let unreadable = |error| Lost::Harness(format!("unreadable result: {error}"));
            Some(serde_json::from_slice(first).map_err(unreadable))
        } else if interrupted() {
            Some(Err(Lost::Interrupted))
        } else if let Some(status) = self.status {
            let output = String::from_utf8_lossy(&self.output.bytes).trim().to_owned();
            Some(Err(Lost::Crashed { status, output }))
        } else {
            (self.started.elapsed() > self.timeout).then_some(Err(Lost::Hung(self.timeout)))
        }
    }

    fn reap(&mut self, options: libc::c_int) {
        let (pid, mut status) = (self.pid.as_raw(), 0);
        // nix's wrapper loses the status of a child that a real-time signal killed.
        // SAFETY: `status` is a live integer.
        if self.status.is_none() && unsafe { libc::waitpid(pid, &mut status, options) } == pid {
            self.status = Some(ExitStatus::from_raw(status));
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if self.status.is_none() {
            let _ = kill(self.pid, Signal::SIGKILL);
            self.reap(0);
        }
    }
}

/// Sleeps until one of `children` writes or closes a pipe, a signal arrives, or a tick passes.
pub(super) fn wait_for_news<'a>(children: impl IntoIterator<Item = &'a Child>) {
    let mut pipes: Vec<PollFd> = children
        .into_iter()
        .flat_map(|child| [&child.result.pipe, &child.output.pipe])
        .flatten()
        .map(|pipe| PollFd::new(pipe.as_fd(), PollFlags::POLLIN))
        .collect();
    let _ = poll(&mut pipes, TICK_MILLISECONDS);
}

struct Inbox {
    /// `None` once every writer has closed it.
    pipe: Option<PipeReader>,
    bytes: Vec<u8>,
}

impl Inbox {
    fn new() -> io::Result<(Self, PipeWriter)> {
        let (reader, writer) = io::pipe()?;
        fcntl(&reader, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        Ok((Self { pipe: Some(reader), bytes: Vec::new() }, writer))
    }

    fn receive(&mut self) {
        let Some(pipe) = &self.pipe else { return };
        let read = pipe.take(READ_AT_ONCE).read_to_end(&mut self.bytes);
        if read.is_ok_and(|count| (count as u64) < READ_AT_ONCE) {
            self.pipe = None;
        }
    }
}
