//! C programs, the README's among them, built against the header and run on `libmcache.so`.

mod readers;

use std::path::{Path, PathBuf};
use std::process::Command;

const PACKAGE: &str = env!("CARGO_MANIFEST_DIR");

/// Cargo leaves it beside the test.
fn library() -> PathBuf {
    std::env::current_exe().unwrap().with_file_name("libmcache.so")
}

fn build_and_run(name: &str, source: &str) {
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(program.with_extension("c"), source).unwrap();
    let mut compile = Command::new("cc");
    compile.args(["-Wall", "-Wextra", "-Werror", "-pthread", "-I", &format!("{PACKAGE}/include")]);
    compile.arg(program.with_extension("c")).arg(library()).arg("-o").arg(&program);
    assert!(compile.status().unwrap().success());
    assert!(Command::new(program).status().unwrap().success());
}

#[test]
fn the_interface_is_as_the_header_says() {
    build_and_run("interface", include_str!("interface.c"));
}

#[test]
fn the_readme_s_example_runs() {
    let readme = std::fs::read_to_string(format!("{PACKAGE}/../../README.md")).unwrap();
    let (_, from_example) = readme.split_once("```c\n").unwrap();
    build_and_run("readme", from_example.split_once("```").unwrap().0);
}

#[test]
fn a_runtime_has_what_it_needs() {
    build_and_run("runtime", include_str!("runtime.c"));
}
