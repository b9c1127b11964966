//! The lookup: which probe to run, under which protection, and what to do when it is restarted.

use std::hint::cold_path;

use super::{RawCache, twin};
use crate::layout::{Encoding, Layout, MaskPlace, Outcome, Probe, tuned};
use crate::platform::Gate;
use crate::reclaim::Platform;
use crate::site::Site;

/// A debugger's single steps restart a reader every time, so it must stop trying at some point.
const RETRIES: usize = 4;

impl<P: Platform, L: Layout> RawCache<P, L> {
    /// The value of `key`, or 0.
    ///
    /// What is inlined must stay small. Otherwise the compiler stops inlining the caller's own
    /// closures and wrappers around it, and each hit pays for a call.
    #[inline(always)]
    pub fn get(&self, key: usize) -> usize {
        // Either would match a bucket that holds no entry.
        if key == 0 || Self::is_reserved(key) {
            return 0;
        }
        let gate = P::gate();
        let mask = self.read_mask();
        // Not a closure, so that each use is sure to be inlined for its own kind of probe.
        macro_rules! run(($probe:expr) => {{
            let probe = $probe;
            // SAFETY: the gate is restartable at each use, and the probes come from `mask`.
            unsafe { P::probe::<L, false>(gate, &self.buckets, key, probe) }
        }});

        // One comparison asks both whether the table is direct and whether rseq is in use.
        let outcome = if const { L::SHAPE.is_tuned() } && mask as isize > gate.0 {
            let outcome = run!(Probe::First { hash: key.wrapping_mul(mask) });
            if let Outcome::Hit { stored, .. } = outcome {
                return stored;
            }
            cold_path();
            // Loaded again, so that a hit keeps no copy. If it has changed, a writer is at work
            // and a miss is allowed.
            if outcome == Outcome::Miss
                && P::load(&self.buckets, Site::READ_PERFECT) & tuned::PERFECT == 0
            {
                return self.get_displaced(key);
            }
            outcome
        } else if !gate.is_restartable() {
            Outcome::Restarted
        } else if const { L::SHAPE.is_tuned() } {
            run!(Probe::grouped(key))
        } else {
            run!(Probe::thorough(L::SHAPE, key, mask))
        };
        self.settle(outcome, key).unwrap_or_else(|| self.get_out_of_line(key))
    }

    /// Scans for a key that may have left its home. The gate is restartable.
    #[cold]
    #[inline(never)]
    extern "C" fn get_displaced(&self, key: usize) -> usize {
        let probe = Probe::direct(key, self.read_mask());
        // SAFETY: a gate that is restartable stays so, and any scan suits any tuned table.
        let outcome = unsafe { P::probe::<L, false>(P::gate(), &self.buckets, key, probe) };
        self.settle(outcome, key).unwrap_or_else(|| self.get_out_of_line(key))
    }

    /// Serves the signal back end, and rseq readers that were restarted. The usual hit of the
    /// first is kept apart from the rest, so that it saves few registers.
    #[cold]
    #[inline(never)]
    extern "C" fn get_out_of_line(&self, key: usize) -> usize {
        if const { L::SHAPE.is_tuned() }
            && P::gate() == Gate::MARKED
            && let mask = self.read_mask()
            && tuned::is_direct(mask)
        {
            let probe = Probe::First { hash: key.wrapping_mul(mask) };
            // SAFETY: the probe comes from this cache's mask, and runs under the mark.
            let run = || unsafe { P::probe::<L, true>(Gate::MARKED, &self.buckets, key, probe) };
            if let Some(Outcome::Hit { stored, .. }) = P::marked(run) {
                return stored;
            }
        }
        self.get_by_gate(key)
    }

    #[inline(never)]
    extern "C" fn get_by_gate(&self, key: usize) -> usize {
        match P::gate() {
            Gate::CLOSED => 0,
            Gate::WATCHED => self.get_watched(key),
            Gate::MARKED => self.get_thoroughly(Gate::MARKED, key),
            gate => {
                P::note_restart();
                self.get_thoroughly(gate, key)
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn get_watched(&self, key: usize) -> usize {
        let value = self.get_thoroughly(P::unwatched_gate(), key);
        if value != 0 {
            P::show_acquire(self.address());
        }
        value
    }

    #[inline(always)]
    fn get_thoroughly(&self, gate: Gate, key: usize) -> usize {
        for _ in 0..RETRIES {
            let probe = Probe::thorough(L::SHAPE, key, self.read_mask());
            // SAFETY: the probe comes from this cache's mask, and the flavour from the gate.
            let outcome = unsafe {
                if gate.is_restartable() {
                    Some(P::probe::<L, false>(gate, &self.buckets, key, probe))
                } else {
                    P::marked(|| P::probe::<L, true>(gate, &self.buckets, key, probe))
                }
            };
            let Some(outcome) = outcome else { break };
            if let Some(value) = self.settle(outcome, key) {
                return value;
            }
        }
        P::without_handlers(|| self.get_counted(key))
    }

    /// The last resort, which nothing restarts: the portable twin, under a count that
    /// collectors wait for. It is safe in a signal handler too.
    #[cold]
    fn get_counted(&self, key: usize) -> usize {
        let count = P::counted_readers();
        P::add(count, 1, Site::COUNT_IN);
        P::fence(Site::COUNT_IN_FENCE);
        let probe = Probe::thorough(L::SHAPE, key, self.read_mask());
        let outcome = twin::probe(&mut Counted::<P>(&self.buckets), L::SHAPE, key, probe);
        P::add(count, -1, Site::COUNT_OUT);
        self.settle(outcome, key).unwrap_or(0)
    }

    /// The mask needs no protection: it is no pointer, and stays in bounds however old it gets.
    #[inline(always)]
    fn read_mask(&self) -> usize {
        let has_own_word = const { matches!(L::SHAPE.mask, MaskPlace::Own) };
        if has_own_word { P::read_mask::<L>(&self.buckets, &self.mask) } else { 0 }
    }

    #[inline(always)]
    fn settle(&self, outcome: Outcome, key: usize) -> Option<usize> {
        match outcome {
            Outcome::Hit { stored, table } => Some(self.encoding.decode(stored, key, table)),
            Outcome::Miss => Some(0),
            Outcome::Restarted => None,
        }
    }
}

/// Loads made while the reader is counted.
struct Counted<'a, P: Platform>(&'a P::Atom);

impl<P: Platform> twin::Loads for Counted<'_, P> {
    #[track_caller]
    fn buckets(&mut self) -> Option<usize> {
        Some(P::load(self.0, Site::READ_BUCKETS))
    }

    #[track_caller]
    fn word(&mut self, table: usize, offset: isize, site: Site) -> Option<usize> {
        // SAFETY: the count keeps the table, and the twin stays within a mask loaded before it.
        Some(unsafe { P::table_load(table, offset, site) })
    }
}
