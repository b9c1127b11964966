//! Finding and running herd7.

use std::env;
use std::path::PathBuf;
use std::process::Command;

pub const HOW_TO_GET: &str = "herd7 was not found: run ci/get-herd7, or set HERD7 to its path";

pub struct Herd(PathBuf);

impl Herd {
    /// From `HERD7`, then `PATH`, then `tools/` in a build directory above this program.
    pub fn find() -> Option<Self> {
        if let Some(chosen) = env::var_os("HERD7").filter(|chosen| !chosen.is_empty()) {
            return Some(Self(chosen.into()));
        }
        let path = env::var_os("PATH").unwrap_or_default();
        let program = env::current_exe().unwrap_or_default();
        // As far as `target` from `target/arm64/TRIPLE/PROFILE/deps`, and no further.
        let builds =
            program.ancestors().skip(1).take(5).filter(|up| up.join("CACHEDIR.TAG").exists());
        let directories = env::split_paths(&path).chain(builds.map(|build| build.join("tools")));
        directories.map(|directory| directory.join("herd7")).find(|file| file.is_file()).map(Self)
    }

    /// For each test, whether its architecture's model allows the outcome that it asks about.
    pub fn allows(&self, tests: &[String]) -> Result<Vec<bool>, String> {
        let unwritable = |error| format!("cannot write herd7's input: {error}");
        let directory = tempfile::tempdir().map_err(unwritable)?;
        let mut command = Command::new(&self.0);
        for (index, test) in tests.iter().enumerate() {
            let file = directory.path().join(format!("{index}.litmus"));
            std::fs::write(&file, test).map_err(unwritable)?;
            command.arg(file);
        }
        let output = command
            .output()
            .map_err(|error| format!("cannot run {}: {error}", self.0.display()))?;
        let verdicts = verdicts(&String::from_utf8_lossy(&output.stdout));
        if !output.status.success() || verdicts.len() != tests.len() {
            let complaint = String::from_utf8_lossy(&output.stderr);
            let (got, asked, why) = (verdicts.len(), tests.len(), complaint.lines().next());
            return Err(format!(
                "herd7 judged {got} of {asked} tests: {}",
                why.unwrap_or("no message")
            ));
        }
        Ok(verdicts)
    }
}

/// Reads lines such as `Observation NAME Never 0 3`. A test with no execution has no verdict.
fn verdicts(output: &str) -> Vec<bool> {
    let verdict = |line: &str| match line.split(' ').collect::<Vec<_>>()[..] {
        ["Observation", _, _, "0", "0"] => None,
        ["Observation", _, _, positive, _] => Some(positive != "0"),
        _ => None,
    };
    output.lines().filter_map(verdict).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_test_with_no_execution_is_not_taken_for_forbidden() {
        let output =
            "Test a\nObservation a Never 0 3\nObservation b Never 0 0\nObservation c Sometimes 1 3";
        assert_eq!(super::verdicts(output), [false, true]);
    }
}
