//! Loads the subject without running any of it.

use std::ffi::{CStr, CString, c_int, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use object::read::elf::{ElfFile64, ProgramHeader};
use object::{
    LittleEndian, Object, ObjectSection, ObjectSymbol, ObjectSymbolTable, RelocationTarget,
};

use super::assembly::{GAP, GAP_BYTES};
use super::lines::plain_name;

type Elf<'a> = ElfFile64<'a, LittleEndian>;

/// They are copied back before each execution.
const MOST_GLOBALS: usize = 256 << 20;
const DT_INIT_ARRAYSZ: u64 = 27;
const DT_FINI_ARRAYSZ: u64 = 28;
/// The relocations of an initial-exec thread-local, and of a descriptor of one.
const TLS_RELOCATIONS: (u32, u32) =
    if cfg!(target_arch = "x86_64") { (18, 36) } else { (1030, 1031) };

/// The seven functions of a cache.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Functions {
    pub new: unsafe extern "C" fn() -> usize,
    pub free: unsafe extern "C" fn(usize),
    pub get: unsafe extern "C" fn(usize, usize) -> usize,
    pub insert: unsafe extern "C" fn(usize, usize, usize) -> c_int,
    pub clear: unsafe extern "C" fn(usize),
    pub collect: unsafe extern "C" fn() -> c_int,
    pub garbage_bytes: unsafe extern "C" fn() -> usize,
}

struct Symbol {
    name: String,
    bytes: Range<usize>,
    is_code: bool,
}

/// All addresses are those in this process, and in its forks.
pub struct Image {
    pub base: usize,
    pub extent: Range<usize>,
    pub writable: Vec<Range<usize>>,
    pub constructors: Vec<usize>,
    /// What each thread's thread-locals start as.
    pub locals: Vec<u8>,
    /// Words that must hold a thread-local's distance from the thread pointer, with its offset.
    pub local_slots: Vec<(usize, usize)>,
    /// In order of address.
    gaps: Vec<usize>,
    symbols: Vec<Symbol>,
}

fn parse(library: &[u8]) -> Result<Elf<'_>, String> {
    Elf::parse(library).map_err(|error| format!("the compiler built for another machine: {error}"))
}

pub fn imports(library: &[u8]) -> Result<Vec<String>, String> {
    let file = parse(library)?;
    let undefined = file.dynamic_symbols().filter(ObjectSymbol::is_undefined);
    let names = undefined.filter_map(|symbol| symbol.name().ok());
    Ok(names.filter(|name| !name.is_empty()).map(str::to_owned).collect())
}

/// Hides the constructors and destructors from the loader. Each execution runs the former itself.
fn disarm(file: &Elf<'_>, library: &[u8]) -> Vec<u8> {
    let mut copy = library.to_vec();
    let dynamic = file.section_by_name(".dynamic").and_then(|section| section.file_range());
    let (start, size) = dynamic.unwrap_or_default();
    for entry in copy[start as usize..][..size as usize].chunks_exact_mut(16) {
        if [DT_INIT_ARRAYSZ, DT_FINI_ARRAYSZ]
            .iter()
            .any(|tag| entry.starts_with(&tag.to_le_bytes()))
        {
            entry[8..].fill(0);
        }
    }
    copy
}

/// Returns the address at which it was loaded.
fn open(path: &Path) -> Result<usize, String> {
    let name = CString::new(path.as_os_str().as_bytes()).map_err(|error| error.to_string())?;
    // SAFETY: the name is a C string, and the library has been disarmed, so none of its code runs.
    // A handle points to a `link_map`, which starts with the load address.
    unsafe {
        let handle = libc::dlopen(name.as_ptr(), libc::RTLD_NOW);
        if handle.is_null() {
            let why = CStr::from_ptr(libc::dlerror()).to_string_lossy();
            return Err(format!("cannot load the compiled source: {why}"));
        }
        Ok(*handle.cast::<usize>())
    }
}

impl Image {
    pub fn load(library: &[u8], path: &Path) -> Result<Self, String> {
        let file = parse(library)?;
        std::fs::write(path, disarm(&file, library)).map_err(|error| error.to_string())?;
        let base = open(path)?;
        let symbol = |symbol: object::read::elf::ElfSymbol64<'_, '_, LittleEndian>| {
            let start = base + symbol.address() as usize;
            let (kind, name) = (symbol.kind(), symbol.name().ok()?.to_owned());
            (!symbol.is_undefined() && kind != object::SymbolKind::Tls).then(|| Symbol {
                name,
                bytes: start..start + symbol.size() as usize,
                is_code: kind == object::SymbolKind::Text,
            })
        };
        let mut symbols: Vec<Symbol> = file.symbols().filter_map(symbol).collect();
        symbols.sort_by_key(|symbol| symbol.bytes.start);
        let gaps = symbols.iter().filter(|symbol| symbol.name.starts_with(GAP));
        let mut image = Self {
            base,
            extent: base..base,
            writable: Vec::new(),
            constructors: Vec::new(),
            locals: Vec::new(),
            local_slots: Vec::new(),
            gaps: gaps.map(|gap| gap.bytes.start).collect(),
            symbols,
        };
        image.read_segments(&file);
        image.find_local_slots(&file);
        if image.writable.iter().map(Range::len).sum::<usize>() > MOST_GLOBALS {
            return Err(format!("cannot model over {} MiB of globals", MOST_GLOBALS >> 20));
        }
        Ok(image)
    }

    fn read_segments(&mut self, file: &Elf<'_>) {
        for segment in file.elf_program_headers() {
            let start = self.base + segment.p_vaddr(LittleEndian) as usize;
            let bytes = start..start + segment.p_memsz(LittleEndian) as usize;
            if segment.p_type(LittleEndian) == object::elf::PT_TLS {
                let filled = segment.p_filesz(LittleEndian) as usize;
                // SAFETY: the loader has mapped the segment, and relocated it.
                self.locals =
                    unsafe { std::slice::from_raw_parts(start as *const u8, filled) }.to_vec();
                self.locals.resize(bytes.len(), 0);
            } else if segment.p_type(LittleEndian) == object::elf::PT_LOAD {
                self.extent.end = self.extent.end.max(bytes.end);
                if segment.p_flags(LittleEndian).contains(object::elf::PF_W) {
                    self.writable.push(bytes);
                }
            }
        }
        if let Some(section) = file.section_by_name(".init_array") {
            let start = (self.base + section.address() as usize) as *const usize;
            // SAFETY: as above.
            self.constructors =
                unsafe { std::slice::from_raw_parts(start, section.size() as usize / 8) }.to_vec();
        }
    }

    fn find_local_slots(&mut self, file: &Elf<'_>) {
        for (place, relocation) in file.dynamic_relocations().into_iter().flatten() {
            let object::RelocationFlags::Elf { r_type } = relocation.flags() else { continue };
            let symbol = match (relocation.target(), file.dynamic_symbol_table()) {
                (RelocationTarget::Symbol(index), Some(table)) => table.symbol_by_index(index).ok(),
                _ => None,
            };
            let offset = symbol.map_or(0, |symbol| symbol.address() as usize);
            let (slot, offset) =
                (self.base + place as usize, offset + relocation.addend() as usize);
            if r_type.0 == TLS_RELOCATIONS.0 {
                self.local_slots.push((slot, offset));
            } else if r_type.0 == TLS_RELOCATIONS.1 {
                // SAFETY: a descriptor is two writable words: a function, and its argument.
                unsafe { *(slot as *mut usize) = self.shim("mcache_model_descriptor") };
                self.local_slots.push((slot + 8, offset));
            }
        }
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.symbols.iter().find(|symbol| symbol.name == name).map(|symbol| symbol.bytes.start)
    }

    pub fn shim(&self, name: &str) -> usize {
        self.find(name).expect("the shim defines it")
    }

    /// Fails with the names that are missing.
    pub fn functions(&self) -> Result<Functions, Vec<String>> {
        let names = ["new", "free", "get", "insert", "clear", "collect", "garbage_bytes"];
        let names = names.map(|name| format!("mcache_{name}"));
        let found = names.each_ref().map(|name| self.find(name).unwrap_or(0) as *const c_void);
        if found.iter().any(|address| address.is_null()) {
            return Err(names.into_iter().filter(|name| self.find(name).is_none()).collect());
        }
        // SAFETY: `Functions` is these seven pointers, and the interface fixes their types.
        Ok(unsafe { std::mem::transmute::<[*const c_void; 7], Functions>(found) })
    }

    /// Whether these bytes run into the gap after a global.
    pub fn is_overrun(&self, bytes: &Range<usize>) -> bool {
        let before = self.gaps.partition_point(|&gap| gap < bytes.end);
        before > 0 && bytes.start < self.gaps[before - 1] + GAP_BYTES
    }

    /// The global or function at or before an address, as `name+8`.
    pub fn name(&self, address: usize) -> Option<String> {
        let before = self.symbols.partition_point(|symbol| symbol.bytes.start <= address);
        let symbol = self.symbols[..before].iter().rfind(|symbol| !symbol.bytes.is_empty())?;
        let (name, offset) = (plain_name(&symbol.name), address - symbol.bytes.start);
        let is_near = address < symbol.bytes.end + if symbol.is_code { 0 } else { GAP_BYTES };
        is_near.then(|| if offset == 0 { name } else { format!("{name}+{offset}") })
    }
}
