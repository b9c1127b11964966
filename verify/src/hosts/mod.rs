//! The `host` engine: C programs that use libmcache.so and libmcache.a as awkward hosts would.
//!
//! The programs are in `verify/hosts`. Each case has a process to itself, for each back end.

mod catalogue;
mod programs;
mod transcript;

use std::io::{self, Read, Seek};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use cache_core::Reclaim;
use suite_common::harness::{self, Job, Lost};
use suite_common::report::{Check, Engine, Property};

use catalogue::{Case, Program};
use transcript::Ending;

/// For compiling the programs, which falls to the first job.
const BUILD_TIME: Duration = Duration::from_secs(120);
/// These would load another library, or quieten a sanitizer.
const HIDDEN_VARIABLES: [&str; 5] =
    ["LD_LIBRARY_PATH", "LD_PRELOAD", "ASAN_OPTIONS", "LSAN_OPTIONS", "TSAN_OPTIONS"];

pub fn jobs(is_thorough: bool, reclaim: Reclaim) -> Vec<Job> {
    let backends: &[&'static str] = match reclaim {
        Reclaim::Rseq => &["rseq"],
        Reclaim::Signal(_) => &["signal"],
        _ => &["rseq", "signal"],
    };
    let run_id = harness::fresh_seed();
    let mut jobs = Vec::new();
    for case in catalogue::cases() {
        for program in case.programs(is_thorough) {
            for &backend in backends.iter().filter(|backend| case.has_tag(backend)) {
                jobs.push(Trial { case, program, backend, is_thorough }.job(run_id));
            }
        }
    }
    jobs
}

#[derive(Clone, Copy)]
struct Trial {
    case: Case,
    program: Program,
    backend: &'static str,
    is_thorough: bool,
}

impl Trial {
    fn job(self, run_id: u64) -> Job {
        let linking = if self.program == Program::Archive { "/archive" } else { "" };
        let name = format!("{}{linking}/{}", self.case.name, self.backend);
        let repeat = format!("cache-verify {name} --budget {}", self.budget());
        let run = move || match programs::prepare(run_id) {
            Ok(folder) => self.run(&folder).unwrap_or_else(|error| {
                Check::inconclusive(format!("cannot run the host program: {error}"))
            }),
            Err(check) => *check,
        };
        let properties: &[Property] = &[self.case.property];
        Job::new(name, Engine::Host, properties, BUILD_TIME + self.time_limit(), run)
            .crash_is_inconclusive()
            .with_backend(self.backend)
            .with_repeat(repeat)
    }

    fn budget(self) -> &'static str {
        if self.is_thorough { "full" } else { "quick" }
    }

    /// Most cases take milliseconds. Only a hang uses this up.
    fn time_limit(self) -> Duration {
        let is_slow = self.is_thorough || std::env::var_os("MCACHE_EMULATED").is_some();
        Duration::from_secs(if is_slow { 300 } else { 20 })
    }

    fn run(self, folder: &Path) -> io::Result<Check> {
        let path = folder.join(self.program.file());
        if self.program.is_sanitized() && !path.exists() {
            return Ok(Check::skipped(format!("the C compiler has no {}", self.program.file())));
        }
        let mut output = tempfile::tempfile()?;
        let mut command = Command::new(path);
        command.arg(self.case.name).current_dir(folder);
        command.env("MCACHE_RECLAIM", self.backend).env("MCACHE_BUDGET", self.budget());
        for variable in HIDDEN_VARIABLES {
            command.env_remove(variable);
        }
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output.try_clone()?);
        if self.program.is_sanitized() {
            // Older sanitizers cannot cope with the address randomisation of newer kernels.
            let fix_addresses = || {
                // SAFETY: it takes no pointer.
                unsafe { libc::personality(libc::ADDR_NO_RANDOMIZE as _) };
                Ok(())
            };
            // SAFETY: one system call is safe between fork and exec.
            unsafe { command.pre_exec(fix_addresses) };
        }

        // In a further child, whose end takes with it every process that the case left.
        let wait = || command.status().map(ExitStatus::into_raw).map_err(|error| error.to_string());
        let ending = match harness::in_child(self.time_limit(), wait) {
            Ok(status) => Ending::Exited(ExitStatus::from_raw(status.map_err(io::Error::other)?)),
            Err(Lost::Hung(limit)) => Ending::Hung(limit),
            Err(lost) => return Err(io::Error::other(lost.to_string())),
        };
        let mut text = Vec::new();
        output.rewind()?;
        output.read_to_end(&mut text)?;
        let text = String::from_utf8_lossy(&text);
        Ok(transcript::judge(&text, ending, self.case.property, self.program.is_sanitized()))
    }
}
