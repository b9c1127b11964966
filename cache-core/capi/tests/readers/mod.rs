//! The inlined hit, the send and the JIT example, from each compiler and under each back end.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::{PACKAGE, library};

const STRICT: [&str; 5] = ["-O2", "-Wall", "-Wextra", "-Werror", "-pthread"];

/// Those of the compilers that are installed, which the first must be.
fn compilers(names: [&'static str; 2]) -> impl Iterator<Item = &'static str> {
    let is_there = |name| Command::new(name).arg("--version").output().is_ok();
    names.into_iter().filter(move |&name| name == "cc" || is_there(name))
}

fn build(compiler: &str, source: &str, flags: &[&str], name: &str) -> PathBuf {
    let output = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{compiler}"));
    let mut compile = Command::new(compiler);
    compile.current_dir(PACKAGE).args(STRICT).args(["-Iinclude", source]).args(flags);
    if !flags.contains(&"-c") {
        compile.arg(library()).arg("-ldl");
    }
    assert!(compile.arg("-o").arg(&output).status().unwrap().success(), "{compile:?}");
    output
}

fn run(program: &Path, arguments: &[&Path]) {
    for backend in ["auto", "signal"] {
        let status = Command::new(program).args(arguments).env("MCACHE_RECLAIM", backend).status();
        assert!(status.unwrap().success(), "{program:?} under {backend}");
    }
}

#[test]
fn the_inlined_hit_serves_programs_and_plug_ins() {
    const SOURCE: &str = "tests/readers/inline.c";
    for compiler in compilers(["cc", "clang"]) {
        let mut flags = vec!["-DPLUGIN", "-fPIC", "-shared"];
        flags.extend((cfg!(target_arch = "x86_64") && compiler == "cc").then_some("-masm=intel"));
        let plugin = build(compiler, SOURCE, &flags, "plugin");
        run(&build(compiler, SOURCE, &["-Wl,--wrap=mcache_get"], "inline"), &[&plugin]);
    }
}

#[test]
fn a_send_keeps_every_argument() {
    for compiler in compilers(["cc", "clang"]) {
        // With the widest vectors that this CPU has, and without.
        let width: &[&str] = if compiler == "cc" { &["-march=native"] } else { &[] };
        run(&build(compiler, "tests/readers/send.c", width, "send"), &[]);
    }
}

#[test]
fn exceptions_pass_through_a_send() {
    const SOURCE: &str = "tests/readers/throw.cpp";
    for compiler in compilers(["c++", "clang++"]) {
        let second = build(compiler, SOURCE, &["-c", "-DSECOND_UNIT"], "second-unit");
        run(&build(compiler, SOURCE, &[second.to_str().unwrap()], "throw"), &[]);
    }
}

#[test]
fn emitted_readers_survive_a_writer() {
    run(&build("cc", "examples/jit.c", &[], "jit"), &[]);
}
