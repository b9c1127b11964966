//! Decides once, at libobjc's first call, whether to serve it; and writes the files at exit.
//!
//! A process that has no libobjc never gets this far, so nothing happens in it.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::libobjc::{Libobjc, Objection};
use crate::output::Output;
use crate::trace::{Recorder, Trace};
use crate::{host, statistics, trial};

pub struct Session {
    pub libobjc: Result<Libobjc, Objection>,
    pub trace: Option<Trace>,
    pub statistics: Option<Output>,
}

/// Receivers above this address go straight to their caches. It is 0 once libobjc is served and
/// nothing is counted, so that one comparison asks that and tests for nil.
pub static FAST_ABOVE: AtomicUsize = AtomicUsize::new(usize::MAX);

static SESSION: OnceLock<Session> = OnceLock::new();
static IS_DECIDING: AtomicBool = AtomicBool::new(false);

/// The session, unless it cannot be begun without a wait. Until then every call goes to libobjc.
#[inline]
pub fn get() -> Option<&'static Session> {
    SESSION.get().or_else(begin)
}

#[cold]
fn begin() -> Option<&'static Session> {
    // Acquire, with the release below: one thread decides at a time.
    if IS_DECIDING.swap(true, Acquire) {
        return None;
    }
    if SESSION.get().is_none() {
        host::unnoticed(decide);
    }
    IS_DECIDING.store(false, Release);
    SESSION.get()
}

fn decide() {
    match Libobjc::find() {
        Err(objection) => open(Err(objection)),
        // Tables change only under the mutex, so no change that went unwatched is under way.
        Ok((libobjc, library)) => {
            // SAFETY: the mutex is held.
            libobjc.if_free(|| open(unsafe { trial::run(&libobjc, &library) }.map(|()| libobjc)));
        }
    }
}

fn open(libobjc: Result<Libobjc, Objection>) {
    let statistics = Output::named_by("MCACHE_OBJC_STATS");
    let trace = Output::named_by("MCACHE_OBJC_TRACE").and_then(|output| match libobjc {
        Ok(_) => Trace::create(output),
        Err(objection) => {
            output.complain(&std::io::Error::other(objection));
            None
        }
    });
    let is_fast = libobjc.is_ok() && trace.is_none() && statistics.is_none();
    SESSION.get_or_init(|| Session { libobjc, trace, statistics });
    if is_fast {
        // Relaxed: a lookup that sees it needs only its class's cache, which is published apart.
        FAST_ABOVE.store(0, Relaxed);
    }
}

#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = {
    extern "C" fn write_files() {
        let Some(session) = SESSION.get() else { return };
        if let Some(trace) = &session.trace {
            trace.record(Recorder::finish);
        }
        if let Some(output) = session.statistics.as_ref().filter(|output| output.is_ours()) {
            host::unnoticed(|| statistics::write(output, session.libobjc.as_ref().err().copied()));
        }
    }
    write_files
};
