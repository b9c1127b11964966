//! Turns a user's files into a loaded library whose every access calls us.

mod assembly;
mod barriers;
mod compiler;
mod image;
mod lines;

use std::fs;
use std::path::{Path, PathBuf};

pub use image::{Functions, Image};
pub use lines::{Lines, Place};

use super::Options;
use assembly::Assembly;
use compiler::{Compiler, Language};

const SHIM: [&str; 6] = [
    include_str!("../shim/core.c"),
    include_str!("../shim/atomics.c"),
    include_str!("../shim/libc.c"),
    include_str!("../shim/threads.c"),
    include_str!("../shim/locks.c"),
    include_str!("../shim/kernel.c"),
];
const HEADERS: [(&str, &str); 3] = [
    ("mcache_model.h", include_str!("../../../include/mcache_model.h")),
    ("genmc.h", include_str!("../shim/verifier.h")),
    ("mcache_model_weak.h", include_str!("../shim/weak.h")),
];
/// Everything else is local, so that it binds to the shim, and is dropped if nothing uses it.
const EXPORTS: &str = "{ global: mcache_*; main; local: *; };";

/// Functions of the C library that need no model: they share nothing, and allocate nothing for us.
const HARMLESS: &str = "abs labs llabs atoi atol atoll strtol strtoul strtoll strtoull strtod \
    snprintf vsnprintf sprintf strerror strchr strrchr strstr qsort bsearch ffs ffsl ffsll tolower \
    toupper isalpha isdigit isalnum isspace isupper islower __ctype_b_loc __ctype_tolower_loc \
    __ctype_toupper_loc ceil ceilf floor floorf round trunc sqrt sqrtf pow exp log log2 log10 fabs \
    fmod sin cos stdout stderr sigemptyset sigfillset sigaddset __cxa_finalize __isoc23_strtol __isoc23_strtoul \
    __gcc_personality_v0";

/// Where one of these is called, a compiler barrier can order accesses.
const INTERRUPTING: [&str; 3] = ["syscall", "mcache_restart_ranges", "mcache_any_thread_in_range"];

pub struct Subject {
    pub image: Image,
    pub lines: Lines,
    pub has_membarrier: bool,
}

impl Subject {
    pub fn has_main(&self) -> bool {
        self.image.find("main").is_some()
    }
}

pub fn build(options: &Options) -> Result<Subject, String> {
    let languages: Vec<Language> =
        options.files.iter().map(|file| Language::of(file)).collect::<Result<_, _>>()?;
    let scratch = tempfile::tempdir().map_err(|error| format!("no temporary folder: {error}"))?;
    let folder = scratch.path();
    let include = folder.join("mcache-include");
    fs::create_dir(&include).map_err(|error| format!("no temporary folder: {error}"))?;
    for (name, text) in HEADERS {
        write(&include.join(name), text)?;
    }

    let language = if languages.contains(&Language::Cpp) { Language::Cpp } else { Language::C };
    let linker = Compiler::find(language)?;
    let shim = linker.start_shim(&write(&folder.join("shim.c"), &SHIM.concat())?, folder)?;
    let flags = options.flags()?;
    let mut units = Vec::new();
    for (index, (file, &of_file)) in options.files.iter().zip(&languages).enumerate() {
        let compiler = if of_file == language { linker.clone() } else { Compiler::find(of_file)? };
        let output = folder.join(format!("{index}.s"));
        let assembly = Assembly(compiler.translate("-S", file, &flags, &include, &output)?);
        assembly.refuse_what_escapes()?;
        units.push((assembly, compiler, output));
    }
    let interrupts = |name| units.iter().any(|(assembly, ..)| assembly.first_use(name).is_some());
    let has_membarrier = INTERRUPTING.into_iter().any(interrupts);
    let mut objects = Vec::new();
    for ((assembly, compiler, output), file) in units.iter_mut().zip(&options.files) {
        let expanded = output.with_extension(compiler.expanded_extension());
        if has_membarrier
            && let Some(text) =
                barriers::hook(&compiler.translate("-E", file, &flags, &include, &expanded)?)
        {
            assembly.0 =
                compiler.translate("-S", &write(&expanded, &text)?, &flags, &include, output)?;
        }
        objects.push(compiler.assemble(&write(output, &assembly.with_gaps())?)?);
    }
    objects.push(shim.wait()?);
    let library = folder.join("subject.so");
    linker.link(&objects, &write(&folder.join("exports"), EXPORTS)?, &library)?;

    let bytes =
        fs::read(&library).map_err(|error| format!("the linker left no library: {error}"))?;
    let use_of = |name: &str| units.iter().find_map(|(assembly, ..)| assembly.first_use(name));
    let is_harmless = |name: &str| {
        name.starts_with("_Unwind_") || HARMLESS.split_whitespace().any(|known| known == name)
    };
    // An import that no given file mentions is the C++ library's own affair.
    let complaint = |name: &String| {
        let (place, name) = (use_of(name)?, lines::plain_name(name));
        Some(format!("{place}: cannot model {name}, which no given file defines"))
    };
    let imports = image::imports(&bytes)?;
    let unknown: Vec<_> =
        imports.iter().filter(|name| !is_harmless(name)).filter_map(complaint).collect();
    if !unknown.is_empty() {
        return Err(unknown.join("\n"));
    }
    Ok(Subject {
        image: Image::load(&bytes, &library)?,
        has_membarrier,
        lines: Lines::new(bytes.leak())?,
    })
}

fn write(path: &Path, text: &str) -> Result<PathBuf, String> {
    fs::write(path, text).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    Ok(path.to_owned())
}
