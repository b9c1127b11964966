//! The loops of `c/loops.c`, compiled for this run and linked to libmcache.so.

use super::Word;
use anyhow::{Context, Result, ensure};
use libloading::Library;
use std::ffi::c_int;
use std::path::Path;
use std::process::Command;

/// A cache or a receiver, and a key.
#[repr(C)]
pub struct Request(pub usize, pub Word);

pub type Loop = unsafe extern "C" fn(*const Request, usize) -> usize;

pub struct Loops {
    pub inline: Loop,
    pub sends: Loop,
    pub objc_sends: Loop,
    /// A method that returns its selector.
    pub method: Word,
}

impl Loops {
    pub fn build(libmcache: &Path, has_objc: bool) -> Result<Self> {
        let file =
            std::env::current_exe()?.with_file_name(format!("loops{}.so", std::process::id()));
        let mut compile = Command::new("cc");
        compile.current_dir(env!("CARGO_MANIFEST_DIR"));
        // The header compiles as it would in a program, and this library is never unloaded.
        compile.args(["-O2", "-fPIC", "-D__PIE__=2", "-shared", "-I../cache-core/capi/include"]);
        compile.arg("c/loops.c").arg(libmcache).arg("-o").arg(&file);
        compile
            .args(has_objc.then_some(["-Wl,--no-as-needed", "-l:libobjc.so.4"]).iter().flatten());
        ensure!(compile.status().context("cannot run cc")?.success(), "cc failed");
        // SAFETY: the types are those of the C file.
        unsafe {
            let library = Box::leak(Box::new(Library::new(&file)));
            std::fs::remove_file(file)?;
            let library = library.as_ref()?;
            let configure: unsafe extern "C" fn() -> c_int = *library.get(b"configure")?;
            ensure!(configure() == 0, "the send cannot be configured");
            Ok(Self {
                inline: *library.get(b"sum_inline")?,
                sends: *library.get(b"sum_sends")?,
                objc_sends: *library.get(b"sum_objc_sends")?,
                method: *library.get(b"answer")?,
            })
        }
    }
}
