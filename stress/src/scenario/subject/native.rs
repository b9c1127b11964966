//! cache-core's own `Cache`.

use super::{Map, Subject};
use crate::scenario::memory::guard::{self, Freed};
use crate::scenario::memory::{self, Heap};
use crate::scenario::tally::{Counter, require, skip};
use cache_core::profile::{self, Profile, Standard};
use cache_core::seam::{self, TableAllocator};
use cache_core::{Backend, Cache, Collection, Error, Reason};
use std::alloc::Layout;
use std::marker::PhantomData;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use suite_common::history::Eviction;

pub const DEFAULT_PROFILE: &str = Standard::NAME;

/// Collections that found a reader beneath a handler.
static BURIED: Counter = Counter::new();
/// The default profile's cleared tables that needed its group reader, and its scanning one.
static GROUPED: Counter = Counter::new();
static COLLIDING: Counter = Counter::new();

pub fn start(profile: &str, reclaim: &str, heap: Heap) -> Box<dyn Subject> {
    let backend = (reclaim.parse().and_then(cache_core::configure))
        .unwrap_or_else(|error| skip(error.to_string()));
    if heap == Heap::Guarded {
        guard_tables(backend);
    }
    profile::visit(profile, Start(backend)).expect("the profile's name has been checked")
}

fn guard_tables(backend: Backend) {
    if !guard::start(if backend == Backend::Rseq { Freed::Poisoned } else { Freed::Faults }) {
        skip("cannot reserve address space for guarded tables");
    }
    memory::poison_freed_heap();
    // SAFETY: both use no cache. A table that overflows to the heap has been written all over, so
    // no reader is in a page fault on it.
    let is_in_time =
        unsafe { seam::Native::set_table_allocator(TableAllocator { allocate, free }) };
    assert!(is_in_time, "a scenario's process starts with no tables");
}

pub fn allocate(layout: Layout) -> *mut u8 {
    if let Some(block) = guard::allocate(layout.size(), layout.align(), 0) {
        return block.as_ptr();
    }
    // SAFETY: a table is never empty, and the bytes written are those allocated.
    unsafe {
        let block = std::hint::black_box(std::alloc::alloc(layout));
        if !block.is_null() {
            block.write_bytes(0, layout.size());
        }
        block
    }
}

unsafe fn free(block: *mut u8, layout: Layout) {
    // SAFETY: the caller gives the block up. If it is not guarded, `allocate` took it from the heap.
    unsafe {
        if !guard::free(block) {
            std::alloc::dealloc(block, layout);
        }
    }
}

struct Start(Backend);

impl profile::Visitor for Start {
    type Output = Box<dyn Subject>;

    fn visit<P: Profile>(self) -> Self::Output {
        Box::new(Native::<P>(self.0, PhantomData))
    }
}

struct Native<P>(Backend, PhantomData<fn() -> P>);

fn outcome(collection: Collection) -> Result<(), String> {
    let Some(obstacle) = collection.obstacle else { return Ok(()) };
    BURIED.add((obstacle.reason == Reason::ReaderUnderHandler).into());
    Err(obstacle.to_string())
}

impl<P: Profile> Subject for Native<P> {
    fn cache(&self) -> Box<dyn Map> {
        const CLASS: usize = 0x7f00_1234_5670;
        Box::new(Cache::<NonZeroUsize, NonZeroUsize, P>::for_class(CLASS))
    }

    fn collect(&self) -> Result<(), String> {
        outcome(cache_core::collect())
    }

    fn collect_briefly(&self) -> Result<(), String> {
        outcome(cache_core::collect_within(Duration::from_micros(300)))
    }

    fn eviction(&self) -> Eviction {
        if P::NAME == DEFAULT_PROFILE { Eviction::Never } else { Eviction::ByOtherKeys }
    }

    fn garbage_bytes(&self) -> usize {
        cache_core::statistics().garbage_bytes
    }

    fn backend(&self) -> Option<Backend> {
        Some(self.0)
    }

    fn statistics(&self) -> Vec<(&'static str, u64)> {
        let all = cache_core::statistics();
        let mut kept =
            vec![("growths", all.growths), ("frees", all.frees), ("deferrals", all.deferrals)];
        if self.0 == Backend::Rseq {
            kept.push(("restarts", all.restarts));
        } else {
            kept.extend([("samples_inside", all.samples_inside), ("buried", BURIED.get())]);
        }
        if P::NAME == DEFAULT_PROFILE {
            kept.extend([("grouped_tables", GROUPED.get()), ("colliding_tables", COLLIDING.get())]);
        }
        kept
    }
}

impl<P: Profile> Map for Cache<NonZeroUsize, NonZeroUsize, P> {
    fn get(&self, key: usize) -> usize {
        NonZeroUsize::new(key).and_then(|key| self.get(key)).map_or(0, NonZeroUsize::get)
    }

    fn insert(&self, key: usize, value: usize) -> i32 {
        let words = NonZeroUsize::new(key).zip(NonZeroUsize::new(value));
        let error = words.map_or(Err(Error::Zero), |(key, value)| self.insert(key, value)).err();
        let is_expected = matches!(error, None | Some(Error::OutOfMemory | Error::GarbageLimit));
        require!(is_expected, RightValue, "insert({key:#x}, {value:#x}) failed with {error:?}.");
        error.map_or(0, |_| -libc::ENOMEM)
    }

    fn clear(&self) {
        if P::NAME == DEFAULT_PROFILE {
            // SAFETY: nothing is inserted through it. Relaxed: only for the counters.
            match unsafe { seam::raw(self) }.header().0.load(Relaxed).addr() {
                word if word & seam::tuned::HAS_TAGS != 0 => GROUPED.add(1),
                word @ 1.. if word & seam::tuned::PERFECT == 0 => COLLIDING.add(1),
                _ => {}
            }
        }
        self.clear();
    }

    fn table(&self) -> Option<Range<usize>> {
        // SAFETY: nothing is inserted through it.
        let (table, extent) = unsafe { seam::raw(self) }.table()?;
        let start = table - extent.before();
        Some(start..start + extent.bytes())
    }

    fn entries(&self) -> Option<usize> {
        Some(self.slots().iter().flatten().count())
    }
}
