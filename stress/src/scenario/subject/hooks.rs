//! Gives a library guarded memory in place of the C library's.
//!
//! A read past a table or after its free then faults every time, where on the ordinary heap it
//! mostly ends in a miss that nobody can tell from a legal one.

use super::imports::{self, Import};
use crate::scenario::memory::{JUNK, guard};
use crate::scenario::stop::unstepped;
use libc::{c_int, c_void, off_t};

const MALLOC_ALIGNMENT: usize = 16;

/// With these, the C library itself may resize or free a block that its caller allocated.
const TAKE_OVER_BLOCKS: [&[u8]; 5] =
    [b"getline", b"getdelim", b"__getdelim", b"reallocarray", b"dlsym"];

/// Also serves C++'s `new` in all its spellings, by way of the C++ runtime's own calls of `malloc`.
/// Blocks may then pass between the two, as a `std::string`'s do.
pub fn install(handle: *mut c_void) {
    // SAFETY: a watched library is never closed.
    let imports = unsafe { imports::of(handle) };
    if redirect(&imports)
        && let Some(runtime) = cxx_runtime(&imports)
    {
        // SAFETY: it stays open.
        redirect(&unsafe { imports::of(runtime) });
    }
}

/// The library that supplies `operator new` or `operator new[]`.
fn cxx_runtime(imports: &[Import]) -> Option<*mut c_void> {
    let is_new =
        |import: &&Import| matches!(import.name.to_bytes(), [b'_', b'Z', b'n', b'w' | b'a', ..]);
    // SAFETY: those are functions.
    imports::library_at(unsafe { imports.iter().find(is_new)?.target() })
}

/// Leaves a library as it is unless every one of its allocation calls can be redirected.
fn redirect(imports: &[Import]) -> bool {
    let hooked: Vec<(&Import, *const ())> =
        imports.iter().filter_map(|import| Some((import, hook(import)?))).collect();
    let is_ordinary = |import: &Import| {
        // SAFETY: only functions have hooks, and `dlsym` takes any name.
        unsafe { import.target() == libc::dlsym(libc::RTLD_DEFAULT, import.name.as_ptr()).addr() }
    };
    let can = imports.iter().all(|import| !TAKE_OVER_BLOCKS.contains(&import.name.to_bytes()))
        && hooked.iter().all(|(import, _)| is_ordinary(import) && import.unlock());
    for (import, function) in hooked.into_iter().filter(|_| can) {
        // SAFETY: it was just unlocked, and each hook keeps its namesake's contract.
        unsafe { import.redirect(function) };
    }
    can
}

fn hook(import: &Import) -> Option<*const ()> {
    Some(match import.name.to_bytes() {
        b"malloc" => malloc as _,
        b"calloc" => calloc as _,
        b"realloc" => realloc as _,
        b"aligned_alloc" | b"memalign" => memalign as _,
        b"posix_memalign" => posix_memalign as _,
        b"malloc_usable_size" => usable_size as _,
        b"free" => free as _,
        b"mmap" | b"mmap64" => mmap as _,
        _ => return None,
    })
}

extern "C" fn malloc(size: usize) -> *mut c_void {
    memalign(MALLOC_ALIGNMENT, size)
}

extern "C" fn memalign(alignment: usize, size: usize) -> *mut c_void {
    unstepped(|| match guard::allocate(size, alignment.max(MALLOC_ALIGNMENT), JUNK as u8) {
        Some(block) => block.as_ptr().cast(),
        // SAFETY: it has no preconditions.
        None => unsafe { libc::memalign(alignment, size) },
    })
}

extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    unstepped(|| match guard::allocate(count.saturating_mul(size), MALLOC_ALIGNMENT, 0) {
        Some(block) => block.as_ptr().cast(),
        // SAFETY: it has no preconditions.
        None => unsafe { libc::calloc(count, size) },
    })
}

extern "C" fn posix_memalign(block: &mut *mut c_void, alignment: usize, size: usize) -> c_int {
    *block = memalign(alignment, size);
    if block.is_null() { libc::ENOMEM } else { 0 }
}

unsafe extern "C" fn usable_size(block: *mut c_void) -> usize {
    // SAFETY: a block that is not guarded is the C library's.
    guard::size_of(block.cast()).unwrap_or_else(|| unsafe { libc::malloc_usable_size(block) })
}

unsafe extern "C" fn realloc(old: *mut c_void, size: usize) -> *mut c_void {
    if old.is_null() {
        return malloc(size);
    }
    let new = malloc(size);
    if !new.is_null() {
        // SAFETY: the caller gives up `old`, and both blocks hold the bytes copied.
        unsafe {
            new.copy_from_nonoverlapping(old, size.min(usable_size(old)));
            free(old);
        }
    }
    new
}

unsafe extern "C" fn free(block: *mut c_void) {
    // SAFETY: the caller gives the block up, and one that is not guarded is the C library's.
    unstepped(|| unsafe {
        if !guard::free(block.cast()) {
            libc::free(block);
        }
    });
}

/// Leaves a hole after each small anonymous mapping, since the kernel packs them end to end.
unsafe extern "C" fn mmap(
    address: *mut c_void,
    length: usize,
    protection: c_int,
    flags: c_int,
    file: c_int,
    offset: off_t,
) -> *mut c_void {
    let is_plain = flags & !libc::MAP_POPULATE == libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    let hole = if is_plain && address.is_null() && length <= guard::LARGEST {
        length.next_multiple_of(crate::scenario::memory::page_size())
    } else {
        0
    };
    // SAFETY: the caller's own request, made longer only where the kernel picks the address. The
    // part that is unmapped again is that extra length.
    unstepped(|| unsafe {
        let mapping = libc::mmap(address, length + hole, protection, flags, file, offset);
        if hole > 0 && mapping != libc::MAP_FAILED {
            guard::REQUESTS.add(1);
            libc::munmap(mapping.byte_add(hole), hole);
        }
        mapping
    })
}
