//! The functions that a loaded library imports, and the slots through which it calls them.

use libc::{Elf64_Sym, c_char, c_void};
use std::ffi::CStr;

const DT_PLTRELSZ: i64 = 2;
const DT_STRTAB: i64 = 5;
const DT_SYMTAB: i64 = 6;
const DT_RELA: i64 = 7;
const DT_RELASZ: i64 = 8;
const DT_JMPREL: i64 = 23;

/// The public head of the loader's `struct link_map`.
#[repr(C)]
struct LinkMap {
    base: usize,
    name: *const c_char,
    dynamic: *const Dynamic,
}

#[repr(C)]
struct Dynamic {
    tag: i64,
    value: usize,
}

#[repr(C)]
struct Relocation {
    offset: usize,
    kind: u32,
    symbol: u32,
    addend: isize,
}

pub struct Import {
    pub name: &'static CStr,
    slot: *mut usize,
}

impl Import {
    /// Where the loader pointed it.
    ///
    /// # Safety
    /// It names a function, so that its slot is a whole aligned word.
    pub unsafe fn target(&self) -> usize {
        // SAFETY: the loader wrote this slot.
        unsafe { self.slot.read() }
    }

    /// Lifts the slot's read-only protection, and tells whether that worked.
    pub fn unlock(&self) -> bool {
        let size = crate::scenario::memory::page_size();
        let page = self.slot.map_addr(|address| address & !(size - 1));
        // SAFETY: the slots lie in data pages, which lose no permission.
        unsafe { libc::mprotect(page.cast(), size, libc::PROT_READ | libc::PROT_WRITE) == 0 }
    }

    /// # Safety
    /// The slot is unlocked, and `function` can stand in for the import.
    pub unsafe fn redirect(&self, function: *const ()) {
        // SAFETY: the slot is a writable word.
        unsafe { self.slot.write_volatile(function as usize) }
    }
}

/// The handle of the loaded library in which `address` lies, which then stays open.
pub fn library_at(address: usize) -> Option<*mut c_void> {
    // SAFETY: `dladdr` only fills `found`, whose name `dlopen` then finds among what is loaded.
    let handle = unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        if libc::dladdr(address as *const c_void, &mut found) == 0 {
            return None;
        }
        libc::dlopen(found.dli_fname, libc::RTLD_NOW | libc::RTLD_NOLOAD)
    };
    (!handle.is_null()).then_some(handle)
}

/// # Safety
/// `handle` is a library that stays open.
pub unsafe fn of(handle: *mut c_void) -> Vec<Import> {
    let mut map: *const LinkMap = std::ptr::null();
    // SAFETY: this request stores one pointer.
    if unsafe { libc::dlinfo(handle, libc::RTLD_DI_LINKMAP, (&raw mut map).cast()) } != 0 {
        return Vec::new();
    }
    // SAFETY: the loader keeps the map while the library is open.
    let LinkMap { base, dynamic, .. } = *unsafe { &*map };
    let entry = |tag| {
        // SAFETY: the dynamic section ends with a zero tag.
        let entries = (0..).map(|index| unsafe { &*dynamic.add(index) });
        entries.take_while(|entry| entry.tag != 0).find(|entry| entry.tag == tag).map(|e| e.value)
    };
    // glibc relocates these entries in place, and musl does not.
    let address = |tag| entry(tag).map(|value| if value < base { base + value } else { value });
    let (Some(symbols), Some(names)) = (address(DT_SYMTAB), address(DT_STRTAB)) else {
        return Vec::new();
    };
    let relocations = |(table, bytes)| {
        let (table, count) = (address(table)?, entry(bytes)? / size_of::<Relocation>());
        // SAFETY: the loader has just applied this table.
        Some(unsafe { std::slice::from_raw_parts(table as *const Relocation, count) })
    };
    let import = |relocation: &Relocation| {
        // SAFETY: a relocation's symbol is in the table, and that symbol's name among the names.
        let (symbol, name) = unsafe {
            let symbol = &*(symbols as *const Elf64_Sym).add(relocation.symbol as usize);
            (symbol, CStr::from_ptr((names + symbol.st_name as usize) as *const c_char))
        };
        let slot = (base + relocation.offset) as *mut usize;
        (symbol.st_shndx == 0 && !name.is_empty()).then_some(Import { name, slot })
    };
    let tables = [(DT_RELA, DT_RELASZ), (DT_JMPREL, DT_PLTRELSZ)];
    tables.into_iter().filter_map(relocations).flatten().filter_map(import).collect()
}
