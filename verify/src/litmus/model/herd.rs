//! Finding and running herd7.

use std::env;
use std::path::PathBuf;
use std::process::Command;

use super::{Litmus, Outcome, Outcomes, syntax};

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

    /// For each test, the outcomes that its architecture's model allows.
    pub fn outcomes(&self, tests: &[Litmus]) -> Result<Vec<Outcomes>, String> {
        let unwritable = |error| format!("cannot write herd7's input: {error}");
        let directory = tempfile::tempdir().map_err(unwritable)?;
        let mut command = Command::new(&self.0);
        for (index, test) in tests.iter().enumerate() {
            let file = directory.path().join(format!("{index}.litmus"));
            std::fs::write(&file, syntax::write(&format!("t{index}"), test)).map_err(unwritable)?;
            command.arg(file);
        }
        let output = command
            .output()
            .map_err(|error| format!("cannot run {}: {error}", self.0.display()))?;
        let printed = String::from_utf8_lossy(&output.stdout);
        let answers = printed.split("\nStates ").skip(1).zip(tests);
        let answers: Vec<_> = answers.map_while(|(answer, test)| states(answer, test)).collect();
        if !output.status.success() || answers.len() != tests.len() {
            let complaint = String::from_utf8_lossy(&output.stderr);
            let (got, asked, why) = (answers.len(), tests.len(), complaint.lines().next());
            return Err(format!(
                "herd7 judged {got} of {asked} tests: {}",
                why.unwrap_or("no message")
            ));
        }
        Ok(answers)
    }
}

/// Reads a count, and then that many lines such as `0:X1=0; 1:X0=2;`.
fn states(answer: &str, test: &Litmus) -> Option<Outcomes> {
    let state = |line: &str| -> Option<Outcome> {
        let value = |(thread, index, _)| {
            let prefix = syntax::register(test.arch, thread, index) + "=";
            line.split(';').find_map(|each| each.trim().strip_prefix(&prefix))?.parse().ok()
        };
        test.loads().map(value).collect()
    };
    let mut lines = answer.lines();
    let count = lines.next()?.parse().ok()?;
    lines.take(count).map(state).collect()
}
