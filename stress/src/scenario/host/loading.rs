//! A library that is loaded twice, or unloaded.

use super::signals::taken_by;
use super::{beside_a_spinner, endure, make_garbage};
use crate::scenario::plan::Target;
use crate::scenario::run::Run;
use crate::scenario::subject::library::Library;
use crate::scenario::tally::{require, skip};
use nix::sys::memfd::{MFdFlags, memfd_create};
use std::fs::File;
use std::os::fd::IntoRawFd;
use std::sync::mpsc::{self, TryRecvError};
use suite_common::harness::{finish, in_child};

/// A copy with state of its own, and a run on it.
fn load_copy(run: &Run) -> (Library, Run) {
    let Target::Library(path) = &run.plan.target else { skip("needs --library") };
    let load = || -> Result<Library, Box<dyn std::error::Error>> {
        let mut copy = File::from(memfd_create("copy", MFdFlags::empty())?);
        std::io::copy(&mut File::open(path)?, &mut copy)?;
        Ok(Library::open(format!("/proc/self/fd/{}", copy.into_raw_fd()).as_ref())?)
    };
    let library = load().unwrap_or_else(|error| skip(format!("cannot load a copy: {error}")));
    (library, run.on(library))
}

pub fn two_copies(run: &Run) {
    make_garbage(run);
    let (_, other) = load_copy(run);
    std::thread::scope(|scope| {
        scope.spawn(|| endure(&other));
        endure(run);
    });
    for copy in [run, &other] {
        make_garbage(copy);
        beside_a_spinner(copy, || (), |_| copy.settle());
    }
}

/// The kernel and the C library keep pointers to its handlers, its descriptors and its destructors.
pub fn dlclose(run: &Run) {
    let mut loaded = None;
    let taken = taken_by(|| endure(&loaded.insert(load_copy(run)).1));
    let (library, run) = loaded.expect("it was just loaded");
    let check = run.conclude();
    let ((has_read, await_reading), (closed, await_closing)) =
        (mpsc::channel(), mpsc::channel::<()>());
    let reader = std::thread::spawn(move || {
        make_garbage(&run);
        has_read.send(run.plan.patience()).unwrap();
        while await_closing.try_recv() == Err(TryRecvError::Empty) {}
    });
    let patience = await_reading.recv().unwrap();
    // SAFETY: each of its caches has been freed.
    unsafe { library.close() };
    for signal in taken {
        // SAFETY: a late signal is the very thing that the library must survive.
        unsafe { libc::raise(signal) };
    }
    drop(closed);
    reader.join().unwrap();
    require!(in_child(patience, || ()).is_ok(), NoUseAfterFree, "A fork after dlclose crashed.");
    finish(check);
}
