//! The `step` engine: stops the real reader at each instruction, and frees its table meanwhile.

mod cases;
mod puppet;
mod subject;
mod survey;
mod tracer;
mod trial;
mod visitors;
mod walk;

use std::ptr::NonNull;
use std::time::Duration;

use cache_core::profile::{Profile, Standard};
use cache_core::seam::{self, Layout, Origin, Shape, Stage, TableAllocator};
use cache_core::{Backend, Reclaim};
use cache_stress::scenario::memory::guard;
use suite_common::harness::Job;
use suite_common::report::{Check, Engine, Property};

use crate::machine::code::OwnCode;
use crate::machine::guests::{Guest, Guests};
use crate::machine::tamper::Tamper;
use puppet::{OUR_SIGNAL, Puppet};
use survey::Survey;
use tracer::Mishap;
use trial::Bench;

/// Whose reader is stepped.
#[derive(Clone, Copy)]
enum Reader {
    Lookup,
    Send,
    Guest(Guest),
}

#[derive(Clone, Copy)]
struct Plan {
    name: &'static str,
    reader: Reader,
    profile: &'static str,
    shape: Shape,
    backend: Backend,
    is_thorough: bool,
    tamper: Option<Tamper>,
}

const DEFAULT: Plan = Plan {
    name: Standard::NAME,
    reader: Reader::Lookup,
    profile: Standard::NAME,
    shape: Standard::SHAPE,
    backend: Backend::Rseq,
    is_thorough: false,
    tamper: None,
};

/// Under the signal back end these only call the library's own lookup.
const VISITORS: [(&str, Reader); 4] = [
    ("send", Reader::Send),
    ("inline", Reader::Guest(Guest::Inline)),
    ("inline-plugin", Reader::Guest(Guest::Plugin)),
    ("jit", Reader::Guest(Guest::Jit)),
];

pub fn jobs(is_thorough: bool) -> Vec<Job> {
    let mut layouts = Vec::new();
    let mut jobs = Vec::new();
    for (profile, shape) in crate::machine::shapes() {
        let layout = (shape.direction, shape.mask, shape.value_first, shape.is_tuned());
        if is_thorough || !layouts.contains(&layout) {
            let plan =
                |backend| Plan { name: profile, profile, shape, backend, is_thorough, ..DEFAULT };
            jobs.extend([Backend::Rseq, Backend::Signal].map(plan).map(job));
        }
        layouts.push(layout);
    }
    jobs.extend(visitors(Plan { is_thorough, ..DEFAULT }));
    jobs
}

fn visitors(plan: Plan) -> [Job; 4] {
    VISITORS.map(|(name, reader)| job(Plan { name, reader, profile: subject::VISITED, ..plan }))
}

/// The default profile's check under rseq, with a bug planted in the traced process.
pub fn tampered(tamper: Tamper) -> Job {
    job(Plan { tamper: Some(tamper), ..DEFAULT })
}

/// The same for the send and each guest.
pub fn tampered_visitors(tamper: Tamper) -> [Job; 4] {
    visitors(Plan { tamper: Some(tamper), ..DEFAULT })
}

fn job(plan: Plan) -> Job {
    use Property::{Finds, Frees, InBounds, NoUseAfterFree, RightValue, Terminates};
    let properties = [InBounds, RightValue, NoUseAfterFree, Terminates, Finds, Frees];
    let name = format!("step-{}-{}", plan.name, plan.backend);
    let run = move || match survey(plan) {
        Ok(check) => check,
        Err(Mishap::Refused) => Check::skipped("it needs ptrace, which is not allowed here"),
        Err(Mishap::Other(why)) => Check::inconclusive(why),
        Err(other) => Check::inconclusive(format!("crashed for another reason: {other:x?}")),
    };
    // A reader's own crashes are seen by the tracer, which is this job.
    Job::new(name, Engine::Step, &properties, Duration::from_secs(1200), run)
        .crash_is_inconclusive()
        .with_backend(plan.backend)
}

fn survey(plan: Plan) -> Result<Check, Mishap> {
    puppet::reset_signals()?;
    let is_rseq = plan.backend == Backend::Rseq;
    let choice = if is_rseq { Reclaim::Rseq } else { Reclaim::Signal(Some(OUR_SIGNAL)) };
    if let Err(error) = cache_core::configure(choice) {
        return Ok(Check::skipped(error.to_string()));
    }
    guard_tables()?;
    let mut records: Vec<_> = seam::records().collect();
    let mut cases = cases::find(plan.profile, plan.shape)?;
    let (origin, stages) = match plan.reader {
        Reader::Lookup => (Origin::Lookup, stages(plan.shape, is_rseq)),
        Reader::Send => {
            // It reads no tags, so it rightly finds a key that they hide.
            cases.retain(|case| !case.has_corrupt_tags());
            (Origin::Send, vec![Stage::Mask, Stage::First, Stage::Scan])
        }
        Reader::Guest(guest) => {
            let guest = match Guests::build() {
                Ok(guests) => guests.guest(guest)?,
                Err(check) => return Ok(*check),
            };
            visitors::GET.get_or_init(|| guest.get);
            records.extend(guest.records);
            // A guest looks at one bucket, so other tables take it down no other path.
            cases.retain(|case| plan.is_thorough || case.is_collision_free());
            (Origin::Guest, vec![Stage::First])
        }
    };
    if let Some(obstacle) = cache_core::collect().obstacle {
        return Err(format!("nothing can be freed here: {obstacle}").into());
    }

    // SAFETY: a job starts with one thread, and this one has left no other. The code is asked
    // only for recorded ranges, and for where the reader is or is about to be.
    let (puppet, code) = unsafe { (Puppet::start(&cases)?, OwnCode::new()) };
    if let Some(tamper) = plan.tamper {
        for (address, bytes) in tamper.plan(&code, &mut records.clone())? {
            puppet.reader.write_bytes(address, &bytes)?;
        }
    }
    let rseq_word = is_rseq.then(|| puppet.reader.rseq_word()).transpose()?;
    let entry = subject::new(plan.profile).entry();
    let bench = Bench { puppet, code: &code, rseq_word, entry, table: None };
    Survey::new(bench, records, origin, plan.is_thorough).run(&cases, &stages)
}

/// The stages that a profile's lookups must be seen to enter.
fn stages(shape: Shape, is_rseq: bool) -> Vec<Stage> {
    let stages = [
        (Stage::Mask, shape.mask == seam::MaskPlace::Own),
        (Stage::First, shape.is_tuned() && is_rseq),
        (Stage::Scan, true),
        (Stage::Group, shape.is_tuned()),
    ];
    stages.into_iter().filter_map(|(stage, is_used)| is_used.then_some(stage)).collect()
}

/// Has any access past a table's end, or to a freed table, fault.
fn guard_tables() -> Result<(), String> {
    let allocator = TableAllocator {
        allocate: |layout| {
            guard::allocate(layout.size(), layout.align(), 0)
                .map_or(std::ptr::null_mut(), NonNull::as_ptr)
        },
        // SAFETY: the cache is done with a table that it frees.
        free: |block, _| assert!(unsafe { guard::free(block) }, "the table is not a guarded one"),
    };
    // SAFETY: the allocator uses no cache. Freed tables need not stay readable, since the reader
    // is at a stop, and so in no page fault, whenever one is freed.
    let is_set = guard::start(guard::Freed::Faults)
        && unsafe { seam::Native::set_table_allocator(allocator) };
    is_set.then_some(()).ok_or_else(|| "no address space could be had for guarded tables".into())
}
