//! Runs `cache-verify` as a user would.

use std::process::Command;

use serde_json::Value;

pub struct Ran {
    status: Option<i32>,
    pub text: String,
    pub report: Value,
}

/// Runs the program, and requires this exit status.
pub fn verify(arguments: &str, status: i32) -> Ran {
    verify_with(&[], arguments, status)
}

pub fn verify_with(environment: &[(&str, &str)], arguments: &str, status: i32) -> Ran {
    let ran = run(environment, arguments);
    assert_eq!(ran.status, Some(status), "cache-verify {arguments}\n{}", ran.text);
    ran
}

pub fn run(environment: &[(&str, &str)], arguments: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_cache-verify"))
        .args(arguments.split_whitespace())
        .args(["--json", "report.json"])
        .env_remove("GITHUB_ACTIONS")
        .envs(environment.iter().copied())
        .current_dir(folder.path())
        .output()
        .unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    let report = std::fs::read(folder.path().join("report.json"));
    let report = report.map_or(Value::Null, |json| serde_json::from_slice(&json).unwrap());
    Ran { status: output.status.code(), text, report }
}

impl Ran {
    pub fn each(&self, field: &str) -> &[Value] {
        self.report[field].as_array().unwrap()
    }
}
