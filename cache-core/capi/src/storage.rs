//! Where a cache lives: on the heap, or in a structure of the user's.

use std::alloc::{self, Layout};
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use cache_core::Cache;

use crate::guard::contained;

/// `mcache_storage`. Its size is fixed in users' programs, so it leaves room for later layouts.
type Storage = MaybeUninit<[usize; 6]>;

const _: () = assert!(size_of::<Cache>() <= size_of::<Storage>());
const _: () = assert!(align_of::<Cache>() <= align_of::<Storage>());

/// `Box::new` would abort when memory runs out.
fn on_heap(cache: Cache) -> Option<Box<Cache>> {
    // SAFETY: the layout is not empty, and the block is filled before the box takes it.
    unsafe {
        let block = NonNull::new(alloc::alloc(Layout::new::<Cache>()))?.cast();
        block.write(cache);
        Some(Box::from_raw(block.as_ptr()))
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_new() -> Option<Box<Cache>> {
    contained(None, || on_heap(Cache::new()))
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_new_with_max_capacity(slots: usize) -> Option<Box<Cache>> {
    contained(None, || on_heap(Cache::with_max_capacity(slots)))
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_free(cache: Option<Box<Cache>>) {
    contained((), || drop(cache));
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mcache_destroy(storage: Option<NonNull<Storage>>) {
    let Some(storage) = storage else { return };
    // SAFETY: it holds a cache, if only the empty one of all zeroes, and has no other user.
    unsafe {
        contained((), || storage.cast::<Cache>().drop_in_place());
        storage.write_bytes(0, 1);
    }
}
