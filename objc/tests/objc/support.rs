//! Builds programs, and runs them with and without the library.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::rc::Rc;

use cache_stress::trace::{self, Trace};
use serde_json::Value;
use suite_common::harness;
use suite_common::report::{Check, Verdict};
use tempfile::TempDir;

/// A folder to build and run in.
pub struct Bench(TempDir);

/// What a run printed, and the library's statistics.
pub struct Served {
    pub output: String,
    pub statistics: Value,
}

impl Bench {
    pub fn new() -> Self {
        Self(TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    pub fn with_objective_c() -> Option<Self> {
        let mut probe = Command::new("gcc");
        probe.args([
            "-x",
            "objective-c",
            "-include",
            "objc/runtime.h",
            "-fsyntax-only",
            "/dev/null",
        ]);
        Self::if_it_runs(probe, "GCC's Objective-C compiler (Debian: gobjc)")
    }

    pub fn with_gnustep() -> Option<Self> {
        let mut probe = Command::new("sh");
        let header = "$(gnustep-config --variable=GNUSTEP_SYSTEM_HEADERS)/Foundation/Foundation.h";
        probe.args(["-c", &format!("command -v plparse && test -f {header}")]);
        Self::with_objective_c()?;
        Self::if_it_runs(probe, "GNUstep (Debian: gnustep-base-runtime, libgnustep-base-dev, make)")
    }

    fn if_it_runs(mut probe: Command, what: &str) -> Option<Self> {
        let status = probe.stdout(Stdio::null()).stderr(Stdio::null()).status();
        if status.is_ok_and(|status| status.success()) {
            return Some(Self::new());
        }
        assert!(std::env::var_os("MCACHE_NO_SKIPS").is_none(), "this needs {what}");
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        // Not `eprintln`, whose text a passing test would swallow.
        _ = writeln!(std::io::stderr(), "skipped {test}: it needs {what}");
        None
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// A shell command in this folder, which finds the sources under `$SOURCES`.
    pub fn shell(&self, line: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-ec", line]).current_dir(&self.0).env("HOME", self.0.path());
        command.env("SOURCES", Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/programs"));
        command
    }

    pub fn run(&self, line: &str) -> String {
        output_of(&mut self.shell(line))
    }

    /// The shell has the library too, and so is a process with no libobjc that ends last.
    pub fn preloaded(&self, line: &str) -> Command {
        let mut command = self.shell(line);
        // Cargo leaves it beside the test.
        let library = std::env::current_exe().unwrap().with_file_name("libmcache_objc.so");
        command.env("LD_PRELOAD", library);
        command
    }

    pub fn serve(&self, line: &str) -> Served {
        let file = self.path("statistics.json");
        let output = output_of(self.preloaded(line).env("MCACHE_OBJC_STATS", &file));
        let statistics = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
        std::fs::remove_file(file).unwrap();
        Served { output, statistics }
    }

    /// Records a run, and gives its output and its replay's verdict, which must be a pass.
    pub fn record_and_replay(&self, line: &str) -> (String, Check) {
        let output = output_of(self.preloaded(line).env("MCACHE_OBJC_TRACE", "recorded.trace"));
        let recorded = Rc::new(Trace::open(&self.path("recorded.trace")).unwrap());
        let settings = trace::Settings { threads: 1, ..Default::default() };
        let check = harness::run(&[trace::job(&recorded, &settings).unwrap()], 1).remove(0);
        assert_eq!(check.verdict, Verdict::Pass, "{check:?}");
        (output, check)
    }
}

impl Served {
    pub fn count(&self, name: &str) -> u64 {
        self.statistics[name].as_u64().unwrap()
    }
}

/// Both streams of a command that must succeed.
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?} ended with {}:\n{text}", output.status);
    text
}
