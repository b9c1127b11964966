//! Finds libobjc, wherever it was loaded, without linking against it.

use std::ffi::{CStr, CString, c_int, c_void};
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use crate::host;

type Address = NonNull<c_void>;

/// The definition that one of ours hides. It is found on first use, since a constructor may send.
pub struct Hidden {
    pub name: &'static CStr,
    /// Relaxed: every thread finds the same, and the loader has published the code.
    address: AtomicPtr<c_void>,
}

impl Hidden {
    pub const fn new(name: &'static CStr) -> Self {
        Self { name, address: AtomicPtr::new(ptr::null_mut()) }
    }

    /// # Safety
    /// `F` is the function's pointer type.
    #[inline]
    pub unsafe fn function<F>(&self) -> Option<F> {
        // SAFETY: the caller's promise.
        self.address().map(|address| unsafe { std::mem::transmute_copy(&address) })
    }

    #[inline]
    pub fn address(&self) -> Option<Address> {
        NonNull::new(self.address.load(Relaxed)).or_else(|| self.find())
    }

    #[cold]
    fn find(&self) -> Option<Address> {
        let found = host::unnoticed(|| {
            let found = look_up(libc::RTLD_NEXT, self.name).or_else(|| in_any_scope(self.name))?;
            // The handle is kept, so that the address stays good after the host's `dlclose`.
            Library::holding(found);
            Some(found)
        })?;
        self.address.store(found.as_ptr(), Relaxed);
        Some(found)
    }
}

/// A loaded file, which now stays loaded.
pub struct Library {
    handle: Address,
    base: *mut c_void,
}

impl Library {
    pub fn holding(address: Address) -> Option<Self> {
        let place = place_of(address.as_ptr())?;
        // SAFETY: the loader keeps the name of a loaded file.
        let handle = reopen(unsafe { CStr::from_ptr(place.dli_fname) })?;
        Some(Self { handle, base: place.dli_fbase })
    }

    /// Its own definition, or that of a library that it needs.
    pub fn reaches(&self, name: &CStr) -> Option<Address> {
        look_up(self.handle.as_ptr(), name)
    }

    pub fn defines(&self, name: &CStr) -> Option<Address> {
        self.reaches(name).filter(|&address| self.holds(address))
    }

    /// A program that names a library's variable has the copy that is in use.
    pub fn variable(&self, name: &CStr) -> Option<Address> {
        self.defines(name).map(|own| look_up(libc::RTLD_DEFAULT, name).unwrap_or(own))
    }

    pub fn holds(&self, address: Address) -> bool {
        place_of(address.as_ptr()).is_some_and(|place| place.dli_fbase == self.base)
    }
}

/// A plug-in's libobjc is outside the global scope, yet its calls come here. Files with that name
/// are tried first, since opening one that is still being loaded would run its constructors early.
fn in_any_scope(name: &CStr) -> Option<Address> {
    let ours = place_of(in_any_scope as *const c_void)?.dli_fbase;
    let mut files = loaded_files();
    files.sort_by_key(|file| !file.to_string_lossy().contains("/libobjc"));
    files.iter().find_map(|file| {
        let handle = reopen(file)?;
        let found = look_up(handle.as_ptr(), name)
            .filter(|found| place_of(found.as_ptr()).is_some_and(|it| it.dli_fbase != ours));
        // SAFETY: the host still has the file open.
        unsafe { libc::dlclose(handle.as_ptr()) };
        found
    })
}

fn loaded_files() -> Vec<CString> {
    unsafe extern "C" fn note(file: *mut libc::dl_phdr_info, _: usize, all: *mut c_void) -> c_int {
        // SAFETY: the loader passes a file with a name, and the vector below.
        unsafe { (*all.cast::<Vec<CString>>()).push(CStr::from_ptr((*file).dlpi_name).into()) };
        0
    }
    let mut files: Vec<CString> = Vec::new();
    // SAFETY: the callback is given the vector that it expects.
    unsafe { libc::dl_iterate_phdr(Some(note), (&raw mut files).cast()) };
    files.retain(|file| !file.is_empty());
    files
}

fn look_up(scope: *mut c_void, name: &CStr) -> Option<Address> {
    // SAFETY: the scope is an open handle, or one of the loader's special ones.
    without_error(unsafe { libc::dlsym(scope, name.as_ptr()) })
}

fn reopen(file: &CStr) -> Option<Address> {
    // SAFETY: it loads nothing new.
    without_error(unsafe { libc::dlopen(file.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) })
}

/// The host must not find our failure in `dlerror`.
fn without_error(result: *mut c_void) -> Option<Address> {
    if result.is_null() {
        // SAFETY: it has no preconditions.
        unsafe { libc::dlerror() };
    }
    NonNull::new(result)
}

fn place_of(address: *const c_void) -> Option<libc::Dl_info> {
    let mut place = MaybeUninit::uninit();
    // SAFETY: it fills the structure if it succeeds.
    unsafe { (libc::dladdr(address, place.as_mut_ptr()) != 0).then(|| place.assume_init()) }
}
