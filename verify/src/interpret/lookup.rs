//! The readers that Rust calls. Each runs with the Rust around it, and must answer as its twin does.

use std::ptr::without_provenance;

use cache_core::seam::transcript::Block;
use cache_core::seam::{Outcome, Probe, tuned};
use suite_common::report::Failure;

use super::cache::{Cache, HEADER, compare};
use super::cases::{self, Case};
use super::survey::Survey;
use super::thread::{Plan, RSEQ_OFFSET, Thread, World};
use super::{Violation, operands, trial};
use crate::machine::assembly::listing::Routine;
use crate::machine::assembly::transcript::{Readers, Transcript, interpreting};

/// Where each block lies.
pub struct Routines(pub Vec<(&'static Block, Routine)>);

impl Routines {
    /// Makes a call to transcribed functions, and runs their assembly.
    pub fn call(
        &self,
        thread: &mut Thread,
        world: &mut dyn World,
        call: &mut dyn FnMut(),
    ) -> Result<(), Violation> {
        let mut verdict = Ok(());
        let mut interpreter = |block: &Block, words: &mut [u64]| {
            let find = |is_it: &dyn Fn(&Block) -> bool| self.0.iter().find(|each| is_it(each.0));
            let found =
                find(&|known| std::ptr::eq(known, block)).or_else(|| find(&|known| known == block));
            let (_, routine) = found.expect("`Transcript::blocks` reaches every reader");
            if verdict.is_ok() {
                verdict = thread.run_block(world, block, routine, words);
            }
        };
        interpreting(&mut interpreter, call);
        verdict
    }
}

/// What a reader is given to arm its sequence with.
pub fn gate(readers: &Readers) -> isize {
    RSEQ_OFFSET + readers.gate_bias
}

pub fn survey(
    survey: &mut Survey,
    transcript: Transcript,
    routines: &Routines,
) -> Result<(), Box<Failure>> {
    for (block, routine) in &routines.0 {
        survey.once("assembly", &mut |thread| operands::check(&thread.listing, block, routine))?;
    }
    for readers in transcript.readers() {
        survey.once("gate", &mut |_| check_gate(&readers))?;
        let (random, effort) = (survey.thread.random.fork(), survey.effort);
        cases::for_each(&readers, random, effort, &mut |case| {
            survey.once("load of the mask", &mut |thread| {
                read_mask(thread, routines, &readers, case)
            })?;
            for (is_marked, kind) in [(false, "restartable"), (true, "marked")] {
                let subject =
                    format!("{kind} reader for {}, on {:x?}", readers.profile, case.probe);
                survey.interrupting(&subject, case, &mut |thread, cache, interrupt_from| {
                    let plan = Plan { is_marked, interrupt_from, limit: 0 };
                    probe(thread, routines, &readers, cache, plan)
                })?;
            }
            Ok(())
        })?;
        survey.once("trial of rseq", &mut |thread| trial::check(thread, routines, &readers))?;
    }
    Ok(())
}

/// A lookup takes a mask word above the gate for a multiplier, and any other gate for no rseq.
fn check_gate(readers: &Readers) -> Result<(), Violation> {
    let gate = gate(readers);
    if gate <= 0 || gate as usize >= 1 << tuned::multiplier(0).ilog2() {
        return Err(Violation::stray(format!("{gate:#x} is not between 0 and every multiplier")));
    }
    Ok(())
}

/// Runs no instruction if no reader serves this probe in this way.
fn probe(
    thread: &mut Thread,
    routines: &Routines,
    readers: &Readers,
    cache: &mut Cache,
    plan: Plan,
) -> Result<Outcome, Violation> {
    let Case { key, probe, .. } = *cache.case;
    let expected = cache.ask_twin(probe);
    thread.begin(Plan { limit: cache.step_limit(), ..plan });
    let (reader, buckets) = (readers.probe[usize::from(plan.is_marked)], HEADER as usize + 8);
    let mut outcome = Outcome::Miss;
    let call = &mut || {
        // SAFETY: the interpreter checks each access.
        outcome = unsafe { reader(gate(readers), without_provenance(buckets), key, probe) };
    };
    routines.call(thread, cache, call)?;
    if thread.was_restarted || thread.steps.is_empty() {
        return compare(outcome, Outcome::Restarted);
    }
    // Only a scan says where its table was, and the twin's lies at 0.
    if let (Outcome::Hit { table, .. }, Probe::Scan { .. }) = (&mut outcome, probe) {
        *table = if cache.has_had(*table as u64) { 0 } else { (*table).max(1) };
    }
    compare(outcome, expected)?;
    cache.compare_words()?;
    cache.compare_turns()?;
    Ok(outcome)
}

fn read_mask(
    thread: &mut Thread,
    routines: &Routines,
    readers: &Readers,
    case: &mut Case,
) -> Result<(), Violation> {
    let (mask, mut loaded) = (case.header.mask, 0);
    let mut cache = Cache::new(case, thread.random.fork());
    thread.begin(Plan { is_marked: false, interrupt_from: Some(0), limit: 8 });
    // SAFETY: the interpreter checks each access.
    let call = &mut || loaded = unsafe { (readers.read_mask)(without_provenance(HEADER as usize)) };
    routines.call(thread, &mut cache, call)?;
    if loaded != mask {
        return Err(Violation::stray(format!("it loads {loaded:#x} for the mask {mask:#x}")));
    }
    Ok(())
}
