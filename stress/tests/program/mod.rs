//! Runs `cache-stress` as a user would.

use std::process::{Command, Stdio};
use suite_common::report::Report;

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    pub report: Option<Report>,
}

/// `arguments` are split at spaces, and paths are relative to this package.
pub fn command(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cache-stress"));
    command.args(arguments.split_whitespace()).current_dir(env!("CARGO_MANIFEST_DIR"));
    command.env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub fn run(command: &mut Command) -> Outcome {
    run_and(command, |_| {})
}

/// Adds `--json`, and calls `meanwhile` on the running program.
pub fn run_and(command: &mut Command, meanwhile: impl FnOnce(&mut std::process::Child)) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let json = folder.path().join("report.json");
    let mut child = command.arg("--json").arg(&json).spawn().unwrap();
    meanwhile(&mut child);
    let output = child.wait_with_output().unwrap();
    Outcome {
        status: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
        report: Report::load(&json).ok(),
    }
}

impl Outcome {
    #[track_caller]
    pub fn expect(self, status: i32) -> Report {
        assert_eq!((self.status, &*self.stderr), (Some(status), ""), "{}", self.stdout);
        self.report.expect("a report was written")
    }

    #[track_caller]
    pub fn expect_refusal(self, cause: &str) {
        assert_eq!((self.status, &*self.stdout, self.report), (Some(2), "", None));
        assert!(self.stderr.contains(cause), "{}", self.stderr);
    }
}
