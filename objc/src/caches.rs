//! One cache for each class, which holds only what the class's installed dispatch table holds.
//!
//! That keeps out forwarders, and classes whose `+initialize` has not returned. libobjc changes an
//! installed table in two ways, and under the lock each is preceded by a clear. So no thread sees a
//! new method and then the old one.

use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use cache_core::Cache;

use crate::abi::{Class, Imp, Selector};
use crate::libobjc::Libobjc;
use crate::lock::{self, Held};

/// Relaxed: the lock guards them.
pub static FILLS: AtomicUsize = AtomicUsize::new(0);
pub static CLEARS: AtomicUsize = AtomicUsize::new(0);
pub static CLASSES: AtomicUsize = AtomicUsize::new(0);

/// It is never freed, as libobjc never frees a class that has had a table.
#[repr(C)]
struct Entry {
    cache: Cache,
    /// A program that copies a class's structure copies the way to this entry too.
    owner: *const Class,
    older: *const Entry,
}

/// Entries come from mapped pages, since a send may come from within `malloc`.
const ENTRIES_A_MAPPING: usize = 1024;

/// Relaxed loads: the lock guards it.
static NEWEST: AtomicPtr<Entry> = AtomicPtr::new(ptr::null_mut());
/// Room for the next entry, and how many more there is room for.
static ROOM: (AtomicPtr<Entry>, AtomicUsize) =
    (AtomicPtr::new(ptr::null_mut()), AtomicUsize::new(0));

#[inline(always)]
pub fn get(class: &Class, selector: &Selector) -> Imp {
    entry_of(class)?.cache.get(selector.id?)
}

/// Caches and gives what the class's table holds. It gives up rather than wait for the lock, whose
/// holder may be this very thread, beneath a signal handler.
pub fn fill(libobjc: &Libobjc, class: &Class, selector: &Selector) -> Imp {
    let held = libobjc.is_installed(class).then(lock::try_lock)??;
    // SAFETY: under the lock, an installed table stays as it is.
    let imp =
        libobjc.is_installed(class).then(|| unsafe { libobjc.table_entry(class, selector) })??;
    // With no room for it, the answer is still right and the next send asks again.
    if let Some(entry) = own_entry(class).or_else(|| add_entry(&held, class))
        && entry.cache.insert(selector.id?, imp).is_ok()
    {
        FILLS.fetch_add(1, Relaxed);
    }
    Some(imp)
}

/// Starts a class off with no cache, whatever its maker left in the spare word.
pub fn adopt(class: &Class) {
    // Relaxed: it publishes nothing.
    class.spare.store(ptr::null_mut(), Relaxed);
}

/// The class's table is about to be taken away.
pub fn forget_class(_: &Held, class: &Class) {
    own_entry(class).map_or_else(|| adopt(class), Entry::clear);
}

/// A selector's entry is about to change in place. Tables share their parts, and a method does not
/// name its class, so every cache is asked. With fills locked out, a miss is certain.
pub fn forget_selector(_: &Held, key: NonZeroUsize) {
    // SAFETY: entries are never freed.
    let entry = |address: *const Entry| unsafe { address.as_ref() };
    std::iter::successors(entry(NEWEST.load(Relaxed)), |newer| entry(newer.older))
        .filter(|entry| entry.cache.get(key).is_some())
        .for_each(Entry::clear);
}

impl Entry {
    fn clear(&self) {
        self.cache.clear();
        CLEARS.fetch_add(1, Relaxed);
    }
}

#[inline(always)]
fn entry_of(class: &Class) -> Option<&'static Entry> {
    // SAFETY: the word is null or names an entry. Acquire, with `add_entry`: the entry is whole.
    unsafe { class.spare.load(Acquire).cast::<Entry>().as_ref() }
}

fn own_entry(class: &Class) -> Option<&'static Entry> {
    entry_of(class).filter(|entry| ptr::eq(entry.owner, class))
}

/// The stores release so that they stay in this order: a `fork` between any two only loses room.
fn add_entry(_: &Held, class: &Class) -> Option<&'static Entry> {
    let (next, left) = &ROOM;
    if left.load(Relaxed) == 0 {
        next.store(map_entries()?.as_ptr(), Release);
        left.store(ENTRIES_A_MAPPING, Release);
    }
    let entry = next.load(Relaxed);
    left.fetch_sub(1, Release);
    next.store(entry.wrapping_add(1), Release);
    // SAFETY: the room was mapped, and is this entry's alone.
    unsafe {
        entry.write(Entry { cache: Cache::new(), owner: class, older: NEWEST.load(Relaxed) })
    };
    NEWEST.store(entry, Release);
    // Release, with `entry_of`.
    class.spare.store(entry.cast(), Release);
    CLASSES.fetch_add(1, Relaxed);
    entry_of(class)
}

fn map_entries() -> Option<NonNull<Entry>> {
    let size = ENTRIES_A_MAPPING * size_of::<Entry>();
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new mapping, where the kernel likes.
    let pages = unsafe { libc::mmap(ptr::null_mut(), size, access, flags, -1, 0) };
    NonNull::new(pages.cast()).filter(|_| pages != libc::MAP_FAILED)
}
