//! `libmcache`: the default cache behind a C interface. `include/mcache.h` documents it.

#![allow(missing_docs, reason = "the header is the documentation")]
#![allow(clippy::missing_safety_doc, reason = "the header gives each pointer's terms")]

mod fill;
mod guard;
mod send;
mod statistics;
mod storage;

use std::ffi::{CStr, c_char, c_int};
use std::io::{Cursor, Write};
use std::num::NonZeroUsize;
use std::time::Duration;

use cache_core::{Backend, Cache, Collection};

use guard::{contained, errno_of};

fn status_of(collection: Collection) -> c_int {
    collection.obstacle.map_or(0, |_| -libc::EAGAIN)
}

/// A lookup cannot panic, so it needs no containing.
#[unsafe(no_mangle)]
pub extern "C" fn mcache_get(cache: Option<&Cache>, key: usize) -> usize {
    let (Some(cache), Some(key)) = (cache, NonZeroUsize::new(key)) else { return 0 };
    cache.get(key).map_or(0, NonZeroUsize::get)
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_insert(cache: Option<&Cache>, key: usize, value: usize) -> c_int {
    let (Some(cache), Some(key), Some(value)) =
        (cache, NonZeroUsize::new(key), NonZeroUsize::new(value))
    else {
        return -libc::EINVAL;
    };
    contained(-libc::EFAULT, || cache.insert(key, value).map_or_else(errno_of, |_| 0))
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_clear(cache: Option<&Cache>) {
    contained((), || cache.into_iter().for_each(Cache::clear));
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_collect() -> c_int {
    contained(-libc::EAGAIN, || status_of(cache_core::collect()))
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_collect_within(milliseconds: u32) -> c_int {
    let limit = Duration::from_millis(milliseconds.into());
    contained(-libc::EAGAIN, || status_of(cache_core::collect_within(limit)))
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_garbage_bytes() -> usize {
    contained(0, || cache_core::statistics().garbage_bytes)
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_set_garbage_limit(bytes: usize) {
    contained((), || cache_core::set_garbage_limit(bytes));
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mcache_obstacle(text: *mut c_char, size: usize) -> c_int {
    contained(0, || {
        let obstacle = cache_core::statistics().obstacle;
        if !text.is_null() && size != 0 {
            // SAFETY: the header asks for `size` writable bytes, which the first call initializes.
            let buffer = unsafe {
                text.write_bytes(0, size);
                std::slice::from_raw_parts_mut(text.cast::<u8>(), size - 1)
            };
            if let Some(obstacle) = obstacle {
                // An error only means that the sentence was cut to fit.
                let _ = write!(Cursor::new(buffer), "{obstacle}");
            }
        }
        c_int::from(obstacle.is_some())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mcache_configure(choice: *const c_char) -> c_int {
    if choice.is_null() {
        return -libc::EINVAL;
    }
    // SAFETY: the header asks for a C string.
    let Ok(choice) = unsafe { CStr::from_ptr(choice) }.to_str() else { return -libc::EINVAL };
    contained(-libc::EFAULT, || {
        choice.parse().and_then(cache_core::configure).map_or_else(errno_of, |_| 0)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_backend() -> *const c_char {
    contained(std::ptr::null(), || match cache_core::backend() {
        Ok(Backend::Rseq) => c"rseq".as_ptr(),
        Ok(Backend::Signal) => c"signal".as_ptr(),
        _ => std::ptr::null(),
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_declare_never_reads() {
    contained((), cache_core::declare_never_reads);
}
