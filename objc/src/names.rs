//! Classes by name. GCC compiles each send to a class into a search for that class's name.
//!
//! The key is the name's address. Its memory may be reused, so a hit is compared with the class's
//! own name. libobjc never unregisters or replaces a class, so nothing is ever cleared.

use std::ffi::c_char;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use cache_core::Cache;

use crate::abi::Class;
use crate::libobjc::Libobjc;
use crate::{caches, host, lock};

/// The limit is for a program that asks with names at ever new addresses.
static BY_ADDRESS: Cache<*const c_char, NonNull<Class>> = Cache::with_max_capacity(1 << 14);

/// # Safety
/// `name` is a C string.
#[inline(always)]
pub unsafe fn get(name: *const c_char) -> Option<NonNull<Class>> {
    // SAFETY: the caller's promise, and a registered class keeps its name for good.
    let has_name = |class: &NonNull<Class>| unsafe {
        libc::strcmp(class.as_ref().name.load(Relaxed), name) == 0
    };
    BY_ADDRESS.get(name).filter(has_name)
}

/// Caches the class that is registered under `name`, and not one that a program's hook supplies.
///
/// # Safety
/// `name` is a C string.
pub unsafe fn fill(libobjc: &Libobjc, name: *const c_char) {
    // Before the first send, libobjc is linking its classes, and asks for each name only once.
    let is_wanted = caches::CLASSES.load(Relaxed) != 0 && BY_ADDRESS.get(name).is_none();
    // SAFETY: the caller's promise.
    if is_wanted && let Some(class) = unsafe { libobjc.registered_class(name) } {
        // The lock keeps a signal handler from inserting on top of its own thread's insert.
        host::keeping_errno(|| _ = lock::try_lock().map(|_held| BY_ADDRESS.insert(name, class)));
    }
}
