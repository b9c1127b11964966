//! libmcache.so, called as a C runtime would call it.

use super::{Build, Entry, Map, Role, Word};
use anyhow::{Context, Result, ensure};
use libloading::Library;
use std::ffi::c_int;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

/// `mcache *`, as an integer so that it may cross threads.
type Handle = usize;

#[derive(Clone, Copy)]
pub struct Functions {
    new: unsafe extern "C" fn() -> Handle,
    free: unsafe extern "C" fn(Handle),
    insert: unsafe extern "C" fn(Handle, Word, Word) -> c_int,
    get: unsafe extern "C" fn(Handle, Word) -> usize,
}

static FUNCTIONS: OnceLock<Functions> = OnceLock::new();
static PATH: OnceLock<PathBuf> = OnceLock::new();

impl Default for Functions {
    fn default() -> Self {
        *FUNCTIONS.get().expect("`load` comes first")
    }
}

/// Loads the library at `path`, or else builds and loads this checkout's. Gives its path.
pub fn load(path: Option<&Path>) -> Result<&'static Path> {
    if let Some(path) = PATH.get() {
        return Ok(path);
    }
    let path = path.map_or_else(build, |path| Ok(std::path::absolute(path)?))?;
    // SAFETY: the library is trusted to match mcache.h, and is never unloaded.
    let functions = unsafe {
        let library = Box::leak(Box::new(Library::new(&path)?));
        Functions {
            new: *library.get(b"mcache_new")?,
            free: *library.get(b"mcache_free")?,
            insert: *library.get(b"mcache_insert")?,
            get: *library.get(b"mcache_get")?,
        }
    };
    FUNCTIONS.get_or_init(|| functions);
    Ok(PATH.get_or_init(|| path))
}

fn build() -> Result<PathBuf> {
    let status = Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--release", "--package", "cache-capi"])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .status()
        .context("cannot run cargo to build libmcache.so; name one with --library")?;
    ensure!(status.success(), "cargo could not build libmcache.so");
    Ok(std::env::current_exe()?.with_file_name("../release/libmcache.so"))
}

/// An object whose class points to a cache: the same two loads that libobjc makes to its table.
pub struct Receiver {
    class: Box<Handle>,
}

impl Receiver {
    pub fn cache(&self) -> Handle {
        *self.class
    }

    /// An object whose class is the cache itself, as the send takes it.
    pub fn object(&self) -> usize {
        std::ptr::from_ref(&*self.class).expose_provenance()
    }
}

impl Map for Receiver {
    const NAME: &'static str = "libmcache.so";
    const ROLE: Role = Role::Subject;
    type Held = Functions;

    #[inline(always)]
    fn get(&self, key: Word, functions: &Functions) -> usize {
        // SAFETY: the cache lives until `drop`.
        unsafe { (functions.get)(*self.class, key) }
    }
}

impl Build for Receiver {
    fn build(entries: &[Entry]) -> Self {
        let functions = Functions::default();
        // SAFETY: `mcache_new` has no precondition.
        let cache = unsafe { (functions.new)() };
        assert_ne!(cache, 0, "mcache_new ran out of memory");
        for &(key, value) in entries {
            // SAFETY: the cache was just made.
            assert_eq!(unsafe { (functions.insert)(cache, key, value) }, 0, "mcache_insert failed");
        }
        Self { class: Box::new(cache) }
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        // SAFETY: this is the cache's only owner.
        unsafe { (Functions::default().free)(*self.class) };
    }
}
