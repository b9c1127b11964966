//! A shared library that exports the seven C functions.

use super::{Map, Subject, hooks};
use crate::scenario::memory::{self, Heap};
use crate::scenario::tally::require;
use std::ffi::{CStr, CString, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

type Handle = *mut c_void;

#[derive(Clone, Copy)]
struct Functions {
    new: unsafe extern "C" fn() -> Handle,
    free: unsafe extern "C" fn(Handle),
    get: unsafe extern "C" fn(Handle, usize) -> usize,
    insert: unsafe extern "C" fn(Handle, usize, usize) -> c_int,
    clear: unsafe extern "C" fn(Handle),
    collect: unsafe extern "C" fn() -> c_int,
    garbage_bytes: unsafe extern "C" fn() -> usize,
}

/// Stays loaded unless it is closed.
#[derive(Clone, Copy)]
pub struct Library {
    handle: Handle,
    functions: Functions,
}

// SAFETY: the loader's handle is not tied to a thread, and the interface is thread-safe.
unsafe impl Send for Library {}
// SAFETY: as for `Send`.
unsafe impl Sync for Library {}

impl Library {
    /// `path` must hold a slash, or the loader searches for it.
    pub fn open(path: &Path) -> Result<Self, String> {
        let name = CString::new(path.as_os_str().as_bytes()).map_err(|error| error.to_string())?;
        // SAFETY: running this library's code is what the user asked for.
        let handle = unsafe { libc::dlopen(name.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
        if handle.is_null() {
            // SAFETY: `dlerror` returns a string after a failed `dlopen`.
            let cause = unsafe { CStr::from_ptr(libc::dlerror()) }.to_string_lossy();
            let prefix = format!("{}: ", path.display());
            return Err(cause.strip_prefix(&prefix).unwrap_or(&cause).to_owned());
        }
        // SAFETY: the fields have the types that the C interface gives these names.
        let functions = unsafe {
            Functions {
                new: function(handle, c"mcache_new")?,
                free: function(handle, c"mcache_free")?,
                get: function(handle, c"mcache_get")?,
                insert: function(handle, c"mcache_insert")?,
                clear: function(handle, c"mcache_clear")?,
                collect: function(handle, c"mcache_collect")?,
                garbage_bytes: function(handle, c"mcache_garbage_bytes")?,
            }
        };
        Ok(Self { handle, functions })
    }

    /// Call this before the library's first use.
    pub fn watch(&self, heap: Heap) {
        memory::poison_freed_heap();
        if heap == Heap::Guarded && memory::guard::start(memory::guard::Freed::Faults) {
            hooks::install(self.handle);
        }
    }

    /// # Safety
    /// None of its caches is left.
    pub unsafe fn close(self) {
        // SAFETY: the handle is open, and the caller is done with it.
        unsafe { libc::dlclose(self.handle) };
    }
}

/// # Safety
/// `F` is the type of the function that `name` has in the open library `handle`.
unsafe fn function<F>(handle: Handle, name: &CStr) -> Result<F, String> {
    // SAFETY: the handle is open.
    let address = unsafe { libc::dlsym(handle, name.as_ptr()) };
    if address.is_null() {
        return Err(format!("it lacks the function {}", name.to_string_lossy()));
    }
    // SAFETY: the caller vouches for the type.
    Ok(unsafe { std::mem::transmute_copy(&address) })
}

impl Subject for Library {
    fn cache(&self) -> Box<dyn Map> {
        // SAFETY: it has no preconditions.
        let handle = unsafe { (self.functions.new)() };
        require!(!handle.is_null(), Finds, "mcache_new returned NULL with memory to spare.");
        Box::new(Cache { handle, functions: self.functions })
    }

    fn collect(&self) -> Result<(), String> {
        // SAFETY: it has no preconditions.
        let status = unsafe { (self.functions.collect)() };
        let known = [0, -libc::EAGAIN].contains(&status);
        require!(known, Frees, "mcache_collect returned {status}, not 0 or -EAGAIN.");
        if status == 0 { Ok(()) } else { Err("it returns -EAGAIN".into()) }
    }

    fn garbage_bytes(&self) -> usize {
        // SAFETY: it has no preconditions.
        unsafe { (self.functions.garbage_bytes)() }
    }
}

struct Cache {
    handle: Handle,
    functions: Functions,
}

// SAFETY: the interface lets any threads use a cache at once.
unsafe impl Send for Cache {}
// SAFETY: as for `Send`.
unsafe impl Sync for Cache {}

impl Map for Cache {
    fn get(&self, key: usize) -> usize {
        // SAFETY: the cache lives until `drop`.
        unsafe { (self.functions.get)(self.handle, key) }
    }

    fn insert(&self, key: usize, value: usize) -> i32 {
        // SAFETY: the cache lives until `drop`.
        unsafe { (self.functions.insert)(self.handle, key, value) }
    }

    fn clear(&self) {
        // SAFETY: the cache lives until `drop`.
        unsafe { (self.functions.clear)(self.handle) }
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        // SAFETY: `&mut self` makes this the last user.
        unsafe { (self.functions.free)(self.handle) }
    }
}
