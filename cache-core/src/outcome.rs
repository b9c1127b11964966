//! What users choose of the collector, and what it tells them.

use std::fmt;
use std::str::FromStr;

use nix::errno::Errno;

use crate::error::Error;

/// A choice of back end. It parses from the values of `MCACHE_RECLAIM`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reclaim {
    /// `auto`: rseq where the kernel and the C library have it, and signals elsewhere.
    #[default]
    Auto,
    /// `rseq`: rseq or nothing.
    Rseq,
    /// `signal` or `signal:NUMBER`: this signal, or else the first of SIGURG and the real-time
    /// signals that the program leaves free.
    Signal(Option<i32>),
}

impl FromStr for Reclaim {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text {
            "" | "auto" => Ok(Self::Auto),
            "rseq" => Ok(Self::Rseq),
            "signal" => Ok(Self::Signal(None)),
            _ => match text.strip_prefix("signal:").map(str::parse) {
                Some(Ok(number)) => Ok(Self::Signal(Some(number))),
                _ => Err(Error::BadEnvironment),
            },
        }
    }
}

/// How the collector learns that no reader holds a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// Readers are restartable sequences, and `membarrier` restarts those in flight.
    Rseq,
    /// Each running thread that has looked up gets a signal, whose handler checks its PC.
    Signal,
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Rseq => "rseq",
            Self::Signal => "signal",
        })
    }
}

/// What a collection did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collection {
    /// Tables that it freed.
    pub freed_tables: usize,
    /// Their size.
    pub freed_bytes: usize,
    /// Garbage left, including any that other threads retired meanwhile.
    pub kept_bytes: usize,
    /// What held earlier garbage back. `None` means that all of it is freed.
    pub obstacle: Option<Obstacle>,
}

/// What kept a collection from its proof. It displays as a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Obstacle {
    /// The kernel's id of the thread concerned, if one is known.
    pub thread: Option<i32>,
    /// Why.
    pub reason: Reason,
    name: [u8; 16],
}

impl Obstacle {
    pub(crate) fn at(thread: i32, reason: Reason) -> Self {
        Self { thread: Some(thread), ..reason.into() }
    }

    pub(crate) fn named(self, name_of: impl FnOnce(i32) -> [u8; 16]) -> Self {
        Self { name: self.thread.map_or(self.name, name_of), ..self }
    }
}

impl From<Reason> for Obstacle {
    fn from(reason: Reason) -> Self {
        Self { thread: None, reason, name: [0; 16] }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(thread) = self.thread {
            let length = self.name.iter().take_while(|&&byte| byte != 0).count();
            write!(f, "thread {thread} ({}): ", self.name[..length].escape_ascii())?;
        }
        self.reason.fmt(f)
    }
}

/// Why garbage was kept. A number is an `errno` value unless stated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The thread has not answered the signal in time.
    NoAnswer,
    /// The thread runs with the signal blocked. See [`declare_never_reads`](crate::declare_never_reads).
    BlocksSignal,
    /// The thread is stopped part-way through a lookup, as when another handler interrupted it.
    ReaderUnderHandler,
    /// A lookup on the slow path is under way, as when a debugger steps through it.
    CountedReader,
    /// The kernel would not send the signal, as when its queue is full.
    SignalRefused(i32),
    /// The program has replaced or reset the handler of this signal, which it chose for us.
    HandlerReplaced(i32),
    /// The program uses SIGURG and every real-time signal.
    NoFreeSignal,
    /// No longer given, since nothing needs `/proc`.
    NoProc(i32),
    /// No longer given.
    ForeignProc,
    /// No longer given.
    ThreadsChanging,
    /// `membarrier` failed, as under a seccomp filter installed since start-up.
    BarrierFailed(i32),
    /// The back end that `MCACHE_RECLAIM` asks for could not start.
    NoBackend(Error),
    /// `membarrier` reports success and restarts nobody. The signal back end does not need it.
    BarrierIneffective,
    /// The kernel has not yet been seen to restart a reader. A later collection tries again.
    BarrierUnproven,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::NoAnswer => f.write_str("did not answer the signal in time"),
            Self::BlocksSignal => f.write_str("blocks the signal"),
            Self::ReaderUnderHandler => f.write_str("is held up in a lookup, beneath a handler"),
            Self::CountedReader => f.write_str("a lookup on the slow path has not finished"),
            Self::SignalRefused(errno) => {
                write!(f, "cannot be signalled: {}", Errno::from_raw(errno))
            }
            Self::HandlerReplaced(signal) => {
                write!(f, "the handler of signal {signal} was replaced")
            }
            Self::NoFreeSignal => f.write_str("no signal is free"),
            Self::NoProc(errno) => write!(f, "cannot read /proc/self: {}", Errno::from_raw(errno)),
            Self::ForeignProc => f.write_str("/proc belongs to another PID namespace"),
            Self::ThreadsChanging => f.write_str("threads came and went too fast to list"),
            Self::BarrierFailed(errno) => {
                write!(f, "membarrier failed: {}", Errno::from_raw(errno))
            }
            Self::NoBackend(error) => error.fmt(f),
            Self::BarrierIneffective => {
                f.write_str("membarrier restarts nobody here; choose MCACHE_RECLAIM=signal")
            }
            Self::BarrierUnproven => f.write_str("membarrier was not yet seen to restart a reader"),
        }
    }
}
