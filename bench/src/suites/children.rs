//! A process has one back end, so the suites that need a certain one run in children.

use super::{Session, collection};
use crate::report::{Results, Section};
use crate::workload::recording::Recording;
use anyhow::{Context, Result, ensure};
use std::process::{Command, Stdio};

pub fn run(session: &mut Session, recordings: &[Recording]) -> Result<()> {
    let [rseq, signal] = collection::wanted(session);
    let signal = signal || recordings.iter().any(|it| session.wants(Section::SignalHit, &it.name));
    for (backend, _) in [("rseq", rseq), ("signal", signal)].iter().filter(|(_, wanted)| *wanted) {
        let output = Command::new(std::env::current_exe()?)
            .arg("--child")
            .args(std::env::args_os().skip(1))
            .env("MCACHE_RECLAIM", backend)
            .stderr(Stdio::inherit())
            .output()
            .context("cannot start a child process")?;
        ensure!(output.status.success(), "measuring under {backend} failed: {}", output.status);
        let child: Results = serde_json::from_slice(&output.stdout)?;
        session.results.comparisons.extend(child.comparisons);
        session.results.notes.extend(child.notes);
    }
    Ok(())
}
