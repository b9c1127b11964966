//! The readers that run in other people's code: `mcache_inline.h`, and the JIT example's.
//!
//! They are compiled from the checkout by this machine's C compiler, and loaded into this process.

use std::ffi::{CStr, CString, c_void};
use std::num::NonZeroUsize;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;
use std::ptr;

use cache_core::Cache;
use cache_core::seam::{Origin, Record, Stage};
use suite_common::report::Check;

use super::decode::Arch;
use super::image::{Image, Section};

const PACKAGE: &str = env!("CARGO_MANIFEST_DIR");
/// Names a build of `guests/readers.c`, for a machine with no compiler.
const PREBUILT: &str = "MCACHE_GUESTS";
const PAGE: usize = 4096;
/// Where the emitter's code starts, after its data.
const JIT_CODE: usize = 40;

/// A lookup like `mcache_get`.
pub type Getter = unsafe extern "C" fn(&Cache, NonZeroUsize) -> usize;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Guest {
    /// The header, as it compiles in a program.
    Inline,
    /// The header, as it compiles in a shared library.
    Plugin,
    Jit,
}

/// A guest in this process.
pub struct Loaded {
    pub get: Getter,
    pub records: Vec<Record>,
}

/// The example's `jit_reader`.
#[repr(C)]
struct Emitted {
    buffer: usize,
    function: usize,
    arming: usize,
    start: usize,
    end: usize,
    disarmed: usize,
    abort: usize,
    length: usize,
}

/// The library of guests. It is never unloaded.
pub struct Guests {
    handle: *mut c_void,
    /// Its file, with both forms of the header's reader.
    pub image: Image,
}

impl Guests {
    /// The error is the check to report in place of any that needs them.
    pub fn build() -> Result<Self, Box<Check>> {
        let trouble = |why: String| Box::new(Check::inconclusive(why));
        if let Some(library) = std::env::var_os(PREBUILT) {
            return Self::load(Path::new(&library)).map_err(trouble);
        }
        let capi = Path::new(PACKAGE).join("../cache-core/capi");
        if !capi.exists() {
            let why = "it needs mcache's source and C libraries: run `cargo verify` in a checkout";
            return Err(Check::skipped(why).into());
        }
        let folder = tempfile::tempdir().map_err(|error| trouble(error.to_string()))?;
        let library = folder.path().join("guests.so");
        let mut compile = Command::new("/bin/sh");
        compile.args(["-c", r#"exec ${CC:-cc} "$@""#, "cc", "-O2", "-fPIC", "-shared"]);
        compile
            .args(["-Wl,-Bsymbolic", &format!("{PACKAGE}/guests/readers.c"), "-o"])
            .arg(&library);
        compile.arg("-I").arg(capi.join("include")).arg("-I").arg(capi.join("examples"));
        let output = compile.output().map_err(|error| trouble(error.to_string()))?;
        match output.status.code() {
            Some(0) => Self::load(&library).map_err(trouble),
            Some(127) => Err(Check::skipped("it needs a C compiler, as cc or $CC").into()),
            _ => Err(trouble(String::from_utf8_lossy(&output.stderr).into())),
        }
    }

    fn load(library: &Path) -> Result<Self, String> {
        extern "C" fn fallback(cache: &Cache, key: NonZeroUsize) -> usize {
            cache.get(key).map_or(0, usize::from)
        }
        let path = CString::new(library.as_os_str().as_bytes()).map_err(|nul| nul.to_string())?;
        // SAFETY: it is our own library, and has no constructor.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW) };
        if handle.is_null() {
            return Err(format!("{} cannot be loaded", library.display()));
        }
        let guests = Self { handle, image: Image::open(library)? };
        // SAFETY: the variable has that type, and nothing uses it yet.
        unsafe { guests.symbol(c"guest_fallback").cast::<Getter>().write(fallback) };
        Ok(guests)
    }

    fn symbol(&self, name: &CStr) -> *mut c_void {
        // SAFETY: the handle stays open.
        let address = unsafe { libc::dlsym(self.handle, name.as_ptr()) };
        assert!(!address.is_null(), "guests/readers.c defines {name:?}");
        address
    }

    pub fn guest(&self, guest: Guest) -> Result<Loaded, String> {
        let (function, records) = match guest {
            Guest::Inline => (self.symbol(c"guest_in_program").addr(), self.loaded_records()),
            Guest::Plugin => (self.symbol(c"guest_in_plugin").addr(), self.loaded_records()),
            Guest::Jit => {
                self.emit(Arch::HOST).map(|(function, image)| (function, image.records))?
            }
        };
        // SAFETY: each is a function of that type.
        Ok(Loaded { get: unsafe { std::mem::transmute::<usize, Getter>(function) }, records })
    }

    fn loaded_records(&self) -> Vec<Record> {
        // SAFETY: `dladdr` fills in a struct of pointers, for an address in a loaded library.
        let base = unsafe {
            let mut found: libc::Dl_info = std::mem::zeroed();
            libc::dladdr(self.symbol(c"guest_emit"), &mut found);
            found.dli_fbase.addr()
        };
        self.image.records.iter().map(|record| record.moved_by(base)).collect()
    }

    /// Has the example emit a reader for `arch`. Gives its address, and an image of its page.
    pub fn emit(&self, arch: Arch) -> Result<(usize, Image), String> {
        use libc::{MAP_ANONYMOUS, MAP_PRIVATE, PROT_EXEC, PROT_READ, PROT_WRITE};
        type Emit = unsafe extern "C" fn(*mut c_void, bool) -> Emitted;
        // SAFETY: the function has that type, and fills part of a new page that is never unmapped.
        let (emitted, bytes) = unsafe {
            let emit = std::mem::transmute::<*mut c_void, Emit>(self.symbol(c"guest_emit"));
            let flags = MAP_PRIVATE | MAP_ANONYMOUS;
            let page = libc::mmap(ptr::null_mut(), PAGE, PROT_READ | PROT_WRITE, flags, -1, 0);
            let emitted = (page != libc::MAP_FAILED).then(|| emit(page, arch == Arch::Aarch64));
            // The kernel makes a page's instructions visible when it first becomes executable.
            let emitted = emitted
                .filter(|_| libc::mprotect(page, PAGE, PROT_READ | PROT_EXEC) == 0)
                .ok_or("no page could be had for emitted code")?;
            let bytes = std::slice::from_raw_parts(page.cast::<u8>(), emitted.length);
            (emitted, bytes)
        };
        let Emitted { buffer, function, arming, start, end, disarmed, abort, .. } = emitted;
        let section = |name: &str, offset: usize, bytes: &[u8]| Section {
            name: name.into(),
            address: (buffer + offset) as u64,
            bytes: bytes.into(),
            is_code: offset != 0,
        };
        let mut image = Image::empty(arch);
        let (data, code) = bytes.split_at(JIT_CODE);
        image.sections = vec![section(".data", 0, data), section(".text", JIT_CODE, code)];
        let addresses = [arming, start, end, disarmed, abort, 0].map(|offset| buffer + offset);
        image
            .records
            .extend(Record::new(addresses.map(Some), Stage::First.kind_from(Origin::Guest)));
        Ok((buffer + function, image))
    }
}
