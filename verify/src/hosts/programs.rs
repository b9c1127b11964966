//! Builds the host programs, once in a run, on the libraries that cargo built with this program.

use std::env;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use suite_common::report::Check;

/// Names a folder that `hosts/build` has filled, for another machine or other libraries.
const PREBUILT: &str = "MCACHE_HOSTS";
const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/hosts/build");

/// The folder of programs, or else the check to report in place of any case's.
pub fn prepare(run_id: u64) -> Result<PathBuf, Box<Check>> {
    let inconclusive = |why: String| Box::new(Check::inconclusive(why));
    if let Some(folder) = env::var_os(PREBUILT) {
        return fs::canonicalize(&folder)
            .map_err(|error| inconclusive(format!("{PREBUILT}={}: {error}", folder.display())));
    }
    let program = env::current_exe().unwrap_or_default();
    let (libraries, folder) = (program.with_file_name("deps"), program.with_file_name("hosts"));
    if !Path::new(SCRIPT).exists() || !libraries.join("libmcache.so").exists() {
        let why = "it needs mcache's source and C libraries: run `cargo verify` in a checkout";
        return Err(Box::new(Check::skipped(why)));
    }
    match build_once(&libraries, &folder, run_id) {
        Ok(errors) if errors.is_empty() => Ok(folder),
        Ok(_) if !has_compiler() => {
            Err(Box::new(Check::skipped("it needs a C compiler, as cc or $CC")))
        }
        Ok(errors) => Err(inconclusive(format!("the host programs do not build: {errors}"))),
        Err(error) => Err(inconclusive(format!("cannot build in {}: {error}", folder.display()))),
    }
}

/// Gives the errors, if it failed. Jobs share no memory, so the first leaves the rest a note.
fn build_once(libraries: &Path, folder: &Path, run_id: u64) -> io::Result<String> {
    fs::create_dir_all(folder)?;
    let lock = File::open(folder)?;
    lock.lock()?;
    let (note, heading) = (folder.join("latest-build"), format!("{run_id}\n"));
    if let Some(errors) = fs::read_to_string(&note).unwrap_or_default().strip_prefix(&heading) {
        return Ok(errors.to_owned());
    }
    let output = Command::new("/bin/sh").arg(SCRIPT).args([libraries, folder]).output()?;
    let errors = if output.status.success() {
        String::new()
    } else {
        format!("{}\n{}", output.status, String::from_utf8_lossy(&output.stderr).trim())
    };
    fs::write(note, heading + &errors)?;
    Ok(errors)
}

fn has_compiler() -> bool {
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", "${CC:-cc} --version"]).stdout(Stdio::null()).stderr(Stdio::null());
    shell.status().is_ok_and(|status| status.success())
}
