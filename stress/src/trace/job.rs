//! A replay as a job for the harness.

use super::replay::Replay;
use super::{Record, Trace};
use cache_core::Reclaim;
use cache_core::profile::{self, Profile, Standard};
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;
use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Property};

#[derive(Clone, Debug)]
pub struct Settings {
    pub profile: String,
    /// Readers. One more thread flushes and collects.
    pub threads: usize,
    pub reclaim: Reclaim,
}

impl Default for Settings {
    fn default() -> Self {
        Self { profile: Standard::NAME.into(), threads: 3, reclaim: Reclaim::Auto }
    }
}

/// Fails on an unknown profile. A back end that cannot start makes the check skipped.
pub fn job(trace: &Rc<Trace>, settings: &Settings) -> Result<Job, String> {
    let Settings { profile, threads, reclaim } = settings.clone();
    if !profile::NAMES.contains(&&*profile) {
        return Err(suite_common::suggest::unknown("profile", &profile, profile::NAMES));
    }
    let name = match &*profile {
        Standard::NAME => trace.name.clone(),
        other => format!("{}/{other}", trace.name),
    };
    let mut properties = vec![Property::RightValue, Property::Terminates, Property::Frees];
    properties.extend(changes_an_answer(trace).then_some(Property::Fresh));

    let (replayed, timeout) = (Rc::clone(trace), timeout(trace, threads));
    let run = move || match cache_core::configure(reclaim) {
        Ok(backend) => Replay { trace: &replayed, threads }.run(&profile).with_backend(backend),
        Err(error) => Check::skipped(error.to_string()),
    };
    let job = Job::new(name, Engine::Trace, &properties, timeout, run);
    Ok(Job { crash_violates: Some(Property::NoUseAfterFree), ..job }
        .with_repeat(command(trace, settings)))
}

/// Without such a change, a replay is no evidence about `fresh`.
fn changes_an_answer(trace: &Trace) -> bool {
    let mut answers = HashMap::new();
    trace.records.iter().any(|record| match *record {
        Record::Send(send) => {
            *answers.entry((send.class, send.selector)).or_insert(send.imp) != send.imp
        }
        _ => false,
    })
}

/// Far above the worst case, where each record makes every thread meet and walk all the classes.
fn timeout(trace: &Trace, threads: usize) -> Duration {
    let microseconds_a_record = threads * (100 + trace.classes.len() / 4);
    Duration::from_secs(60)
        + Duration::from_micros((microseconds_a_record * trace.records.len()) as u64)
}

fn command(trace: &Trace, Settings { profile, threads, reclaim }: &Settings) -> String {
    let environment = match reclaim {
        Reclaim::Rseq => "MCACHE_RECLAIM=rseq ".into(),
        Reclaim::Signal(None) => "MCACHE_RECLAIM=signal ".into(),
        Reclaim::Signal(Some(number)) => format!("MCACHE_RECLAIM=signal:{number} "),
        _ => String::new(),
    };
    let path = trace.path.as_ref().map(|path| path.to_string_lossy());
    let file = path.and_then(|path| Some(format!(" {}", shlex::try_quote(&path).ok()?)));
    let file = file.unwrap_or_default();
    format!("{environment}cache-stress trace{file} --profile {profile} --threads {threads}")
}
