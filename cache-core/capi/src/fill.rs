//! `Cache::get_or_insert_with` in two calls, so that no frame of ours lies under the user's search.

use std::ffi::c_int;

use cache_core::{Cache, seam};

use crate::guard::{contained, errno_of};

/// No count of clears is this large, so a fill with it inserts nothing.
const VOID_TICKET: u64 = u64::MAX;

#[unsafe(no_mangle)]
pub extern "C" fn mcache_begin_fill(cache: Option<&Cache>) -> u64 {
    let Some(cache) = cache else { return VOID_TICKET };
    // SAFETY: this inserts nothing.
    contained(VOID_TICKET, || unsafe { seam::raw(cache) }.begin_fill() as u64)
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_finish_fill(
    cache: Option<&Cache>,
    ticket: u64,
    key: usize,
    value: usize,
) -> c_int {
    let Some(cache) = cache else { return -libc::EINVAL };
    // SAFETY: zeroes are refused, and any other word is a key or a value.
    let cache = unsafe { seam::raw(cache) };
    contained(-libc::EFAULT, || {
        cache.finish_fill(ticket as usize, key, value).map_or_else(errno_of, |_| 0)
    })
}
