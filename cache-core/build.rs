//! Refuses an unsupported target in one sentence, before the compiler finds hundreds of errors,
//! and lists the source for `seam::SOURCE`.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let target = |key: &str| env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    println!("cargo::rerun-if-changed=src");
    if ["OS", "POINTER_WIDTH", "ENDIAN"].map(target) != ["linux", "64", "little"]
        || !matches!(&*target("ARCH"), "x86_64" | "aarch64")
    {
        println!(
            "cargo::error=cache-core supports only 64-bit little-endian Linux on x86_64 and arm64."
        );
    }
    let mut files = Vec::new();
    list(Path::new("src"), &mut files)?;
    files.sort();
    let entry = |file: &PathBuf| {
        let name = file.strip_prefix("src").unwrap_or(file);
        format!("({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), '/', {file:?}))),\n")
    };
    let folder = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    fs::write(
        folder.join("source.rs"),
        format!("&[{}]", files.iter().map(entry).collect::<String>()),
    )
}

fn list(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            list(&path, files)?;
        } else if path.is_file() && path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(())
}
