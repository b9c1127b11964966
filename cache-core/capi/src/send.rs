//! The entry point of `include/mcache_send.h`.

use std::arch::naked_asm;
use std::ffi::{c_int, c_void};
use std::num::NonZeroUsize;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use cache_core::{__send, Cache, seam};

use crate::fill::{mcache_begin_fill, mcache_finish_fill};

type Resolver = unsafe extern "C-unwind" fn(*mut c_void, *mut c_void, usize, &mut bool) -> usize;

const UNSET: usize = usize::MAX;

/// Each is set once. Sends load them relaxed, since they come after the call that set them.
static CACHE_OFFSET: AtomicUsize = AtomicUsize::new(UNSET);
static RESOLVER: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());

/// It takes no lock, so that a `fork` can cut it anywhere.
#[unsafe(no_mangle)]
pub extern "C" fn mcache_send_configure(cache_offset: usize, resolver: Option<Resolver>) -> c_int {
    let Some(resolver) = resolver.filter(|_| cache_offset.is_multiple_of(align_of::<Cache>()))
    else {
        return -libc::EINVAL;
    };
    seam::send::prepare();
    let resolver = resolver as *mut ();
    let (Ok(offset) | Err(offset)) =
        CACHE_OFFSET.compare_exchange(UNSET, cache_offset, AcqRel, Acquire);
    if offset != UNSET && offset != cache_offset {
        return -libc::EALREADY;
    }
    match RESOLVER.compare_exchange(ptr::null_mut(), resolver, AcqRel, Acquire) {
        Err(other) if other != resolver => -libc::EALREADY,
        _ => 0,
    }
}

#[unsafe(no_mangle)]
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn mcache_send() {
    __send!(naked_asm, receiver_first, miss, true, offset = sym CACHE_OFFSET)
}

#[unsafe(no_mangle)]
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn mcache_send_stret() {
    __send!(naked_asm, result_first, miss, true, offset = sym CACHE_OFFSET)
}

/// Nothing here needs dropping, so the resolver may throw or `longjmp` past it.
unsafe extern "C-unwind" fn miss(receiver: *mut AtomicPtr<c_void>, selector: usize) -> usize {
    // SAFETY: the header asks for a receiver whose first word points to a class with a cache, and
    // for `mcache_send_configure` to have stored a resolver.
    let (class, cache, resolver) = unsafe {
        let class = (*receiver).load(Relaxed);
        let cache = &*class.byte_add(CACHE_OFFSET.load(Relaxed)).cast::<Cache>();
        (class, cache, std::mem::transmute::<*mut (), Resolver>(RESOLVER.load(Relaxed)))
    };
    // The assembly also gives up when it is restarted, and under the signal back end.
    if let Some(method) = NonZeroUsize::new(selector).and_then(|selector| cache.get(selector)) {
        return method.get();
    }
    let (ticket, mut may_cache) = (mcache_begin_fill(Some(cache)), true);
    // SAFETY: the header gives the resolver's terms.
    let method = unsafe { resolver(receiver.cast(), class, selector, &mut may_cache) };
    if may_cache {
        // If this fails, the next send only misses again.
        mcache_finish_fill(Some(cache), ticket, selector, method);
    }
    method
}
