//! A global allocator that itself sends messages, as a heap profiler's might. It would hang on
//! any allocation or free that is made under the writers' lock.

use super::family::Family;
use super::{new_runtime, word};
use crate::scenario::run::Run;
use crate::scenario::tally::ROUNDS;
use cache_core::dispatch::{Class, Runtime};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, compiler_fence};
use std::sync::{Barrier, OnceLock};

#[global_allocator]
static ALLOCATOR: Profiled = Profiled;
/// Only the scenario sets it, in a process of its own.
static PROFILER: OnceLock<(Runtime, Class)> = OnceLock::new();

thread_local!(static IS_PROFILING: Cell<bool> = const { Cell::new(false) });
thread_local!(static IS_IN_SYSTEM: AtomicBool = const { AtomicBool::new(false) });

struct Profiled;

/// Whether a signal handler has interrupted the system's allocator.
pub fn is_in_system() -> bool {
    IS_IN_SYSTEM.with(|flag| flag.load(Relaxed))
}

fn in_system<R>(call: impl FnOnce() -> R) -> R {
    // Relaxed: only this thread's handlers read it, and the fences keep the call between the stores.
    IS_IN_SYSTEM.with(|flag| flag.store(true, Relaxed));
    compiler_fence(SeqCst);
    let result = call();
    compiler_fence(SeqCst);
    IS_IN_SYSTEM.with(|flag| flag.store(false, Relaxed));
    result
}

fn note(size: usize) {
    if let Some((runtime, class)) = PROFILER.get()
        && !IS_PROFILING.replace(true)
    {
        runtime.send(class, word(size));
        // A send that hits takes no lock.
        runtime.own_method(class, word(size));
        ROUNDS.add(1);
        IS_PROFILING.set(false);
    }
}

// SAFETY: each call is passed on to the system's allocator, with the caller's promises.
unsafe impl GlobalAlloc for Profiled {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(layout.size());
        // SAFETY: as above.
        in_system(|| unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        note(layout.size());
        // SAFETY: as above.
        in_system(|| unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        note(size);
        // SAFETY: as above.
        in_system(|| unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        note(layout.size());
        // SAFETY: as above.
        in_system(|| unsafe { System.dealloc(block, layout) })
    }
}

pub fn sends(run: &Run) {
    super::start(run);
    let runtime = new_runtime();
    let class = runtime.new_class("Sizes", None).unwrap();
    PROFILER.get_or_init(|| (runtime, class));
    let family = Family::new();
    (0..16).for_each(|_| family.change_every_way());
    drop(family);
    refused_changes();
    initializers_that_wait();
    run.settle();
}

/// What a refused change had prepared, and initializers that never ran, are dropped too.
fn refused_changes() {
    let runtime = new_runtime();
    let owning = |superclass| {
        let owned = Box::new(0_u8);
        runtime.new_class_with("Unused", superclass, move |_, _| drop(owned))
    };
    let [destroyed, _kept] = [None, None].map(|superclass| owning(superclass).unwrap());
    runtime.destroy(destroyed.clone()).unwrap();
    owning(Some(&destroyed)).unwrap_err();
    runtime.add_method(&destroyed, word(1), word(1)).unwrap_err();
    let constant = runtime.new_class("Constant", None).unwrap();
    runtime.make_constant(&constant).unwrap();
    runtime.make_constant(&constant).unwrap_err();
}

/// Each sends to the other's class, in another runtime, so one waits and one goes on.
fn initializers_that_wait() {
    struct Rivals {
        both_running: Barrier,
        sides: OnceLock<[(Runtime, Class); 2]>,
    }
    let send = |rivals: &Rivals, side: usize| {
        let (runtime, class) = &rivals.sides.get().unwrap()[side];
        runtime.send(class, word(1));
    };
    let rivals =
        std::sync::Arc::new(Rivals { both_running: Barrier::new(2), sides: OnceLock::new() });
    let side = |other| {
        let (runtime, rivals) = (new_runtime(), rivals.clone());
        let class = runtime.new_class_with("Rival", None, move |_, _| {
            rivals.both_running.wait();
            send(&rivals, other);
        });
        (runtime, class.unwrap())
    };
    rivals.sides.get_or_init(|| [side(1), side(0)]);
    std::thread::scope(|scope| {
        scope.spawn(|| send(&rivals, 0));
        send(&rivals, 1);
    });
}
