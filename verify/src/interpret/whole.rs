//! Readers that are a whole lookup in a default cache, and leave the rest to the library: the send,
//! the C header's and the JIT example's.

use cache_core::seam::{Outcome, Probe, tuned};
use suite_common::report::{Failure, Property};

use super::Violation;
use super::cache::{Cache, compare};
use super::cases::{self, Case};
use super::survey::Survey;
use super::thread::{Plan, Thread};
use crate::machine::assembly::transcript::Transcript;

/// Runs a reader from its start. Gives its value, or `None` if it turns to the library.
pub type Run<'a> = dyn Fn(&mut Thread, &mut Cache) -> Result<Option<u64>, Violation> + 'a;

pub struct Reader<'a> {
    pub name: &'static str,
    /// Whether it looks beyond a key's home bucket, and in grouped tables.
    pub scans: bool,
    pub run: Box<Run<'a>>,
}

pub fn survey(survey: &mut Survey, readers: &[Reader]) -> Result<(), Box<Failure>> {
    let mut profiles = Transcript::of(survey.thread.arch()).readers();
    let default = profiles.find(|readers| readers.shape.is_tuned()).expect("the default is tuned");
    let (random, effort) = (survey.thread.random.fork(), survey.effort);
    cases::for_each(&default, random, effort, &mut |case| {
        match survey.thread.random.u8(..16) {
            0 => case.header.is_restartable = false,
            1 => case.header.mask = 0,
            _ => {}
        }
        let reader = &readers[survey.thread.random.usize(..readers.len())];
        survey.interrupting(reader.name, case, &mut |thread, cache, from| {
            reader.check(thread, cache, from)
        })
    })
}

impl Reader<'_> {
    fn check(
        &self,
        thread: &mut Thread,
        cache: &mut Cache,
        interrupt_from: Option<usize>,
    ) -> Result<Outcome, Violation> {
        let Case { key, header, is_corrupt, .. } = *cache.case;
        let probe = self.probe(cache.case);
        // In a table that the library built, a scan must find what a lookup in Rust does.
        let is_thorough = probe.is_some() && self.scans && !is_corrupt;
        let thorough =
            is_thorough.then(|| cache.ask_twin(Probe::thorough(header.shape, key, header.mask)));
        let expected = probe.map_or(Outcome::Miss, |probe| cache.ask_twin(probe));

        thread.begin(Plan { is_marked: false, interrupt_from, limit: cache.step_limit() });
        let outcome = match (self.run)(thread, cache)? {
            Some(value) => Outcome::Hit { stored: value as usize, table: 0 },
            None if thread.was_restarted => return Ok(Outcome::Restarted),
            None => Outcome::Miss,
        };
        if probe.is_none() && thread.is_armed() {
            return Err(Violation(
                Property::InBounds,
                "it probes a cache that is closed to it".into(),
            ));
        }
        compare(outcome, expected)?;
        cache.compare_words()?;
        compare(outcome, thorough.unwrap_or(expected))
    }

    /// What it should do, unless the header tells it to keep out.
    fn probe(&self, &Case { key, header, extent, .. }: &Case) -> Option<Probe> {
        let hash = key.wrapping_mul(header.mask);
        // The bits of a hash that choose a bucket within its group.
        let lane = 7 << (usize::BITS - extent.capacity().ilog2());
        match (tuned::is_direct(header.mask), self.scans) {
            _ if !header.is_restartable || header.mask == 0 => None,
            (true, false) => Some(Probe::First { hash }),
            (true, true) => Some(Probe::Scan { start: hash, byte_mask: 0 }),
            (false, true) => {
                Some(Probe::Scan { start: tuned::group_hash(key) & !lane, byte_mask: 0 })
            }
            (false, false) => None,
        }
    }
}
