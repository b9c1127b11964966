//! Workloads and hostile hosts, on cache-core or on any library with the seven C functions.
//!
//! `catalog` lists the scenarios. Each is a function of a `Run`, has a process to itself, and ends
//! that process at its first violation.

mod board;
mod catalog;
mod classes;
mod host;
mod job;
pub mod memory;
mod mutants;
mod park;
mod plan;
mod run;
mod stop;
mod subject;
mod tally;
mod traffic;
mod workload;

pub use mutants::{Mutant, mutants};

use cache_core::{Reclaim, profile};
use catalog::{ForCore, ForLibrary, SCENARIOS, Scenario};
use plan::{Plan, Target};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use subject::library::Library;
use subject::native::DEFAULT_PROFILE;
use suite_common::harness::{self, Job};
use suite_common::report::Shard;

/// The rest of the time goes on starting and ending the scenarios.
const SHARED_OUT: f64 = 0.9;
const LOADING_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// Empty means all that apply.
    pub names: Vec<String>,
    /// For the whole run.
    pub seconds: Duration,
    /// The longest that a scenario may wait past its share for its counts. Twice that is a hang.
    pub most_patience: Option<Duration>,
    pub threads: Option<usize>,
    pub seed: u64,
    pub library: Option<PathBuf>,
    /// Empty, or `Auto`, means both. A library is left to choose its own.
    pub backends: Vec<Reclaim>,
    /// Empty means all.
    pub profiles: Vec<String>,
    pub shard: Option<Shard>,
}

/// Each scenario's name, and what it does.
pub fn list() -> Vec<(&'static str, &'static str)> {
    SCENARIOS.iter().map(|scenario| (scenario.name, scenario.about)).collect()
}

/// Run them one at a time.
pub fn jobs(settings: &Settings) -> Result<Vec<Job>, String> {
    let library = settings.library.as_deref().map(loadable).transpose()?;
    let mut chosen = Vec::new();
    for scenario in named(&settings.names)? {
        let targets = match &library {
            Some(_) if scenario.for_library == ForLibrary::No => Vec::new(),
            Some(path) => vec![Target::Library(path.clone())],
            None => native_targets(scenario, settings)?,
        };
        if targets.is_empty() && !settings.names.is_empty() {
            return Err(format!("the scenario {} {}", scenario.name, scenario.scope()));
        }
        // A scenario's weight is spread over its profiles and back ends.
        let weight = f64::from(scenario.weight) / targets.len() as f64;
        chosen.extend(targets.into_iter().map(|target| (scenario, target, weight)));
    }
    if let Some(shard) = settings.shard {
        chosen = shard.select(chosen);
    }
    let total: f64 = chosen.iter().map(|(_, _, weight)| weight).sum();
    let threads = settings.threads.unwrap_or_else(|| harness::cores().clamp(3, 16));
    let cut_short = shared_flag()?;
    let job = |(scenario, target, weight): (&Scenario, Target, f64)| {
        let share = settings.seconds.mul_f64(SHARED_OUT * weight / total);
        let scenario = scenario.name.to_owned();
        let plan = Plan {
            scenario,
            target,
            seed: settings.seed,
            threads,
            share,
            most_patience: settings.most_patience,
        };
        plan.job(cut_short).with_repeat(repeat_command(&plan))
    };
    Ok(chosen.into_iter().map(job).collect())
}

fn named(names: &[String]) -> Result<Vec<&'static Scenario>, String> {
    if let Some(name) = names.iter().find(|name| catalog::find(name).is_none()) {
        return Err(suite_common::suggest::unknown(
            "scenario",
            name,
            SCENARIOS.iter().map(|s| s.name),
        ));
    }
    let is_named = |scenario: &&Scenario| names.iter().any(|name| name == scenario.name);
    Ok(SCENARIOS.iter().filter(|scenario| names.is_empty() || is_named(scenario)).collect())
}

fn native_targets(scenario: &Scenario, settings: &Settings) -> Result<Vec<Target>, String> {
    let mut profiles: Vec<&str> = settings.profiles.iter().map(String::as_str).collect();
    if let Some(name) = profiles.iter().find(|name| !profile::NAMES.contains(name)) {
        return Err(suite_common::suggest::unknown(
            "profile",
            name,
            profile::NAMES.iter().copied(),
        ));
    }
    if profiles.is_empty() {
        let all = scenario.for_core == ForCore::EachProfile;
        profiles = if all { profile::NAMES.to_vec() } else { vec![DEFAULT_PROFILE] };
    }
    let backends =
        if settings.backends.is_empty() { &[Reclaim::Auto] } else { &*settings.backends };
    let spell = |reclaim: &Reclaim| match reclaim {
        Reclaim::Rseq => vec!["rseq".to_owned()],
        Reclaim::Signal(None) => vec!["signal".to_owned()],
        Reclaim::Signal(Some(number)) => vec![format!("signal:{number}")],
        _ => vec!["rseq".to_owned(), "signal".to_owned()],
    };
    let applies = |reclaim: &String| match scenario.for_core {
        ForCore::No => false,
        ForCore::Only(backend) => reclaim.starts_with(&backend.to_string()),
        ForCore::EachProfile | ForCore::DefaultProfile => true,
    };
    let reclaims: Vec<String> = backends.iter().flat_map(spell).filter(applies).collect();
    let targets = profiles.into_iter().flat_map(|profile| {
        reclaims.iter().cloned().map(|reclaim| Target::Native { profile: profile.into(), reclaim })
    });
    Ok(targets.collect())
}

/// Tries the library in a child, since loading it runs its code.
fn loadable(path: &Path) -> Result<PathBuf, String> {
    let try_it = || {
        let absolute = path.canonicalize().map_err(|error| error.to_string())?;
        harness::in_child(LOADING_TIME, || Library::open(&absolute).map(drop))
            .map_err(|lost| format!("it did not survive loading: {lost}"))??;
        Ok(absolute)
    };
    try_it().map_err(|cause: String| format!("cannot use the library {}: {cause}", path.display()))
}

/// A flag that forked children share with their parent.
fn shared_flag() -> Result<&'static AtomicBool, String> {
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | libc::MAP_ANONYMOUS);
    // SAFETY: a new mapping, where the kernel likes.
    let page = unsafe { libc::mmap(std::ptr::null_mut(), 1, access, flags, -1, 0) };
    if page == libc::MAP_FAILED {
        return Err(format!("cannot map a page: {}", std::io::Error::last_os_error()));
    }
    // SAFETY: it is zeroed, and never unmapped.
    Ok(unsafe { AtomicBool::from_ptr(page.cast()) })
}

fn repeat_command(plan: &Plan) -> String {
    let Plan { scenario, seed, threads, .. } = plan;
    let seconds = plan.share.as_secs() + 2;
    let command =
        format!("cache-stress {scenario} --seconds {seconds} --threads {threads} --seed {seed}");
    match &plan.target {
        Target::Native { profile, reclaim } => {
            format!("MCACHE_RECLAIM={reclaim} {command} --profile {profile}")
        }
        Target::Library(path) => {
            let path = path.to_string_lossy();
            format!("{command} --library {}", shlex::try_quote(&path).unwrap_or_default())
        }
    }
}
