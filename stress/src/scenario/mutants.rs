//! Takes a protection away from the real cache, from outside, to show that the scenarios notice.

use super::board::Board;
use super::memory::page_size;
use super::park::{Lot, Style};
use super::plan::{Plan, Target};
use super::run::Run;
use super::stop::Handler;
use super::subject::{Map, Subject, native};
use super::workload::{footprint, load};
use cache_core::seam::{self, TableAllocator};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use suite_common::harness::Job;
use suite_common::report::{Check, Property};

/// A hunt ends at its first violation, so only a survivor uses this up.
const HUNT: Duration = Duration::from_secs(30);

pub struct Mutant {
    pub name: &'static str,
    /// One line.
    pub about: &'static str,
    /// What the job must report as violated.
    pub property: Property,
    /// Named after the scenario that it runs.
    pub job: Job,
}

pub fn mutants() -> Vec<Mutant> {
    let job = |scenario: &str, share, work: fn(&Plan) -> Check| {
        let (profile, reclaim) = (native::DEFAULT_PROFILE.into(), "signal".into());
        let target = Target::Native { profile, reclaim };
        let plan = Plan {
            scenario: scenario.into(),
            target,
            seed: 1,
            threads: 3,
            share,
            most_patience: None,
        };
        plan.job_of(work).crash_is_inconclusive().with_backend("signal")
    };
    vec![
        Mutant {
            name: "nested-handler-ignored",
            about: "a reader beneath another handler is judged by that handler's PC",
            property: Property::NoUseAfterFree,
            job: job("parked", HUNT, nested_handler_ignored),
        },
        Mutant {
            name: "no-pc-check",
            about: "a cleared table is freed at once",
            property: Property::NoUseAfterFree,
            job: job("stalls", HUNT, no_pc_check),
        },
        Mutant {
            name: "never-frees",
            about: "tables are counted as freed, and kept",
            property: Property::Frees,
            job: job("flat-memory", Duration::ZERO, never_frees),
        },
    ]
}

fn nested_handler_ignored(plan: &Plan) -> Check {
    let hide_the_reader = |_: &Board, wait: &mut dyn FnMut()| {
        // SAFETY: it is unsound on purpose, in a process that exists to crash. Relaxed: the mark
        // belongs to this thread.
        let Some(mark) = (unsafe { seam::Native::own_mark() }) else { return wait() };
        let frame = mark.swap(std::ptr::null_mut(), Relaxed);
        wait();
        mark.store(frame, Relaxed);
    };
    let style = Style { around: &hide_the_reader, ..Style::of(Handler::Plain) };
    hunt(plan, |subject| subject, |run| Lot::new(run, style).trials())
}

fn no_pc_check(plan: &Plan) -> Check {
    hunt(plan, |subject| Box::new(Hasty(subject)), load::stalls)
}

fn never_frees(plan: &Plan) -> Check {
    let keep_everything = |subject| {
        let allocator = TableAllocator { allocate: native::allocate, free: |_, _| () };
        // SAFETY: leaking is sound.
        assert!(unsafe { seam::Native::set_table_allocator(allocator) });
        subject
    };
    hunt(plan, keep_everything, footprint::clears)
}

fn hunt(
    plan: &Plan,
    tamper: fn(Box<dyn Subject>) -> Box<dyn Subject>,
    scenario: impl FnOnce(&Run),
) -> Check {
    let run = plan.run_on(tamper);
    scenario(&run);
    run.conclude()
}

/// Makes a table inaccessible as soon as a clear has unpublished it.
struct Hasty<T: ?Sized>(Box<T>);

impl Subject for Hasty<dyn Subject> {
    fn cache(&self) -> Box<dyn Map> {
        Box::new(Hasty(self.0.cache()))
    }

    fn collect(&self) -> Result<(), String> {
        self.0.collect_briefly()
    }

    fn garbage_bytes(&self) -> usize {
        self.0.garbage_bytes()
    }
}

impl Map for Hasty<dyn Map> {
    fn get(&self, key: usize) -> usize {
        self.0.get(key)
    }

    fn insert(&self, key: usize, value: usize) -> i32 {
        self.0.insert(key, value)
    }

    fn clear(&self) {
        let table = self.0.table().filter(|table| guard_holds(table.start));
        self.0.clear();
        if let Some(table) = table {
            let start = table.start & !(page_size() - 1);
            // SAFETY: it is unsound on purpose, and a guarded table has its pages to itself.
            unsafe { libc::mprotect(start as *mut _, table.end - start, libc::PROT_NONE) };
        }
    }
}

fn guard_holds(address: usize) -> bool {
    super::memory::guard::size_of(address as *mut u8).is_some()
}
