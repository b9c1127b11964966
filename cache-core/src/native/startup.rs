//! Choosing the back end, once, before the first table is published.

use std::ffi::CStr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::{lock, rseq, signal};
use crate::platform::Gate;
use crate::{Backend, Error, Reclaim};

/// Relaxed: it changes once, from closed, and a reader that sees it closed touches no table. A
/// reader that must find an entry comes after its insert, and so after this.
static GATE: CachePadded<AtomicIsize> = CachePadded::new(AtomicIsize::new(Gate::CLOSED.0));
/// Set after the gate, and under the writers' lock, so that no fork finds it half set.
static BACKEND: OnceLock<Result<Backend, Error>> = OnceLock::new();

#[inline(always)]
pub fn gate() -> Gate {
    Gate(GATE.load(Relaxed))
}

pub fn backend() -> Result<Backend, Error> {
    *BACKEND.get().expect("the back end starts before there is any garbage")
}

#[inline]
pub fn start() {
    if BACKEND.get().is_none() {
        start_from_environment();
    }
}

#[cold]
fn start_from_environment() {
    if let Err(error) = choice_in_environment().and_then(configure) {
        // Marked readers need nothing of the kernel, so caches work though nothing is freed.
        let _guard = lock::lock();
        if BACKEND.get().is_none() {
            settle(Gate::MARKED, Err(error));
        }
    }
}

fn choice_in_environment() -> Result<Reclaim, Error> {
    // Not `std::env`, whose lock a fork may have left held.
    // SAFETY: the name is a C string, and so is any value, which is used at once.
    let value =
        unsafe { libc::getenv(c"MCACHE_RECLAIM".as_ptr()).as_ref().map(|p| CStr::from_ptr(p)) };
    value.unwrap_or_default().to_str().or(Err(Error::BadEnvironment))?.parse()
}

pub fn configure(choice: Reclaim) -> Result<Backend, Error> {
    if BACKEND.get().is_none() {
        // Both may wait for other threads, so they come before the lock. Racing threads each try.
        pin_library();
        let restartable = match choice {
            Reclaim::Auto => rseq::prove().ok(),
            Reclaim::Rseq => Some(rseq::prove().map_err(Error::RseqUnavailable)?),
            Reclaim::Signal(_) => None,
        };
        let guard = lock::lock();
        match (BACKEND.get(), restartable, choice) {
            (Some(_), ..) => {}
            (None, Some(gate), _) => settle(gate, Ok(Backend::Rseq)),
            (None, None, choice) => {
                if let Reclaim::Signal(Some(number)) = choice {
                    signal::adopt(&guard, number)?;
                }
                settle(Gate::MARKED, Ok(Backend::Signal));
            }
        }
    }
    match (choice, backend()) {
        (Reclaim::Auto, Ok(backend))
        | (Reclaim::Rseq, Ok(backend @ Backend::Rseq))
        | (Reclaim::Signal(None), Ok(backend @ Backend::Signal)) => Ok(backend),
        (Reclaim::Signal(Some(number)), Ok(Backend::Signal)) if signal::is_ours(number) => {
            Ok(Backend::Signal)
        }
        _ => Err(Error::AlreadyStarted),
    }
}

fn settle(gate: Gate, backend: Result<Backend, Error>) {
    GATE.store(gate.0, Relaxed);
    BACKEND.get_or_init(|| backend);
}

/// Makes `dlclose` leave this code mapped: the kernel keeps pointers to the signal handler and
/// to each thread's latest rseq descriptor.
fn pin_library() {
    unsafe extern "C" {
        /// The linker's name for the ELF header of this program or library.
        static __ehdr_start: libc::Elf64_Ehdr;
    }
    // SAFETY: the header is mapped and constant, and `info` is used only once `dladdr` fills it.
    unsafe {
        let own_headers = (&raw const __ehdr_start).addr() as u64 + __ehdr_start.e_phoff;
        // The main program needs no pin, and so need not wait for the loader's lock.
        if own_headers == libc::getauxval(libc::AT_PHDR) {
            return;
        }
        let mut info: libc::Dl_info = std::mem::zeroed();
        if libc::dladdr((&raw const __ehdr_start).cast(), &mut info) != 0 {
            libc::dlopen(info.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE);
        }
    }
}
