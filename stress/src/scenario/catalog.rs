//! Every scenario, with what it needs and what it is worth.

use super::classes;
use super::host::{debugger, handlers, loading, page_fault, processes, sandbox, signals, threads};
use super::memory::Heap;
use super::run::{Need, Run};
use super::stop::CAN_STEP;
use super::workload::{contract, footprint, histories, load, races, reuse, stepped};
use cache_core::Backend;
use suite_common::report::Property::{self, *};

pub struct Scenario {
    pub name: &'static str,
    pub about: &'static str,
    pub run: fn(&Run),
    pub properties: &'static [Property],
    /// What it must reach to pass.
    pub needs: &'static [Need],
    pub heap: Heap,
    /// Its part of the run's time, against the other scenarios'.
    pub weight: u16,
    pub for_core: ForCore,
    pub for_library: ForLibrary,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ForCore {
    EachProfile,
    DefaultProfile,
    Only(Backend),
    No,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ForLibrary {
    Binding,
    /// The C interface promises nothing in this host, so a failure is reported as a skip.
    Advisory,
    No,
}

const SAFE: &[Property] = &[InBounds, RightValue, NoUseAfterFree, Terminates, Fresh];
const SAFE_AND_FREES: &[Property] =
    &[InBounds, RightValue, NoUseAfterFree, Terminates, Fresh, Publishes, Frees];

const HITS: Need = ("hits", 100);
const FREES: Need = ("frees", 1);
const STOPS: Need = ("stops", 20);
const RESTARTS: Need = ("restarts", 1);
const CAUGHT_RUNNING: &[Need] = &[HITS, FREES, RESTARTS, ("samples_inside", 1)];
const CAUGHT_PARKED: &[Need] = &[("stops", 8), FREES, RESTARTS, ("buried", 1)];
const STALLED: &[Need] = &[HITS, FREES, ("growths", 1), STOPS];
const FIXED_PART: &[Need] = &[("rounds", 1)];
const UNDER_TRAFFIC: &[Need] = &[HITS, ("clears", 10)];

impl Scenario {
    const fn new(name: &'static str, about: &'static str, run: fn(&Run)) -> Self {
        Self {
            name,
            about,
            run,
            properties: SAFE_AND_FREES,
            needs: &[HITS, FREES],
            heap: Heap::Guarded,
            weight: 3,
            for_core: ForCore::DefaultProfile,
            for_library: ForLibrary::Binding,
        }
    }

    const fn checks(self, properties: &'static [Property]) -> Self {
        Self { properties, ..self }
    }

    const fn needs(self, needs: &'static [Need]) -> Self {
        Self { needs, ..self }
    }

    const fn weight(self, weight: u16) -> Self {
        Self { weight, ..self }
    }

    const fn own_heap(self) -> Self {
        Self { heap: Heap::Own, ..self }
    }

    const fn each_profile(self) -> Self {
        Self { for_core: ForCore::EachProfile, ..self }
    }

    const fn only(self, backend: Backend) -> Self {
        Self { for_core: ForCore::Only(backend), ..self.core_only() }
    }

    const fn core_only(self) -> Self {
        Self { for_library: ForLibrary::No, ..self }
    }

    const fn library_only(self) -> Self {
        Self { for_core: ForCore::No, ..self }
    }

    /// Where there is no trap flag, cache-core's writers are left to the timers.
    const fn steps(self) -> Self {
        if CAN_STEP { self } else { self.library_only() }
    }

    const fn advisory(self) -> Self {
        Self { for_library: ForLibrary::Advisory, weight: 1, ..self }
    }

    /// Ends a sentence about a scenario that was asked for where it does not apply.
    pub fn scope(&self) -> String {
        match self.for_core {
            ForCore::No => "needs --library".into(),
            ForCore::Only(backend) => format!("is only for cache-core's {backend} back end"),
            _ => "is only for cache-core, so it cannot be used with --library".into(),
        }
    }
}

pub fn find(name: &str) -> Option<&'static Scenario> {
    SCENARIOS.iter().find(|scenario| scenario.name == name)
}

/// Each row is a name, a function and a description, and then how it differs from the usual.
macro_rules! scenarios {
    ($($name:literal, $run:path, $about:literal $(, $option:ident($($value:expr)?))*;)+) => {
        &[$(Scenario::new($name, $about, $run)$(.$option($($value)?))*),+]
    };
}

pub const SCENARIOS: &[Scenario] = scenarios! {
    "one-thread", contract::one_thread, "fills, duplicates, absent keys and clears, with no race",
        checks(&[InBounds, RightValue, Terminates, Finds, Fresh, FillsOnce, Frees]), own_heap(),
        each_profile(), weight(4);
    "arguments", contract::arguments, "zeros give -EINVAL, and every other word is kept whole",
        checks(&[RightValue, Finds]), needs(&[]), library_only(), weight(1);
    "preemption", contract::preemption, "with no writer, preempted readers never miss",
        checks(&[RightValue, Finds]), needs(&[("lookups", 10_000), RESTARTS]), weight(4);
    "growth", load::growth, "readers on one fresh cache after another, as each grows",
        needs(&[HITS, FREES, ("growths", 10)]), each_profile(), weight(7);
    "clears", load::clears, "readers, clears without pause, and a collecting thread",
        each_profile(), weight(7);
    "collisions", load::collisions, "keys that collide and wrap around, with stalled threads",
        needs(&[HITS, FREES, STOPS, ("colliding_tables", 2)]), each_profile(), weight(7);
    "large", load::large, "thousands of keys, with stalled threads",
        needs(&[HITS, FREES, STOPS, ("grouped_tables", 2)]), weight(4);
    "writers", load::writers, "three writers grow and clear one cache", own_heap(), weight(7);
    "stalls", load::stalls, "timers put every thread to sleep at random instructions",
        needs(STALLED), weight(12);
    "reuse", load::stalls, "the same on the subject's own allocator, which reuses tables at once",
        needs(STALLED), own_heap(), weight(6);
    "racing-fills", races::racing_fills, "two writers insert the same keys at once",
        checks(&[RightValue, Finds, FillsOnce]), needs(&[("rounds", 10)]), own_heap(), weight(4);
    "histories", histories::histories, "recorded histories of three threads are linearizable",
        checks(&[RightValue, Finds, Fresh, FillsOnce]), needs(&[HITS, ("rounds", 3)]), own_heap(),
        weight(4);
    "stepped-writer", stepped::writer, "a reader looks after each instruction of a writer",
        needs(&[("stops", 10)]), steps(), weight(16);
    "two-writers", stepped::two_writers, "a writer acts while another is stopped at an instruction",
        checks(&[RightValue, NoUseAfterFree, Terminates, Fresh, FillsOnce, Frees]),
        needs(&[("stops", 10)]), steps(), weight(20);
    "many-clears", reuse::many_clears, "no entry comes back in the course of 65,536 clears",
        checks(&[Fresh]), needs(FIXED_PART), own_heap(), library_only(), weight(1);
    "slot-reuse", reuse::slot_reuse, "a clear gives a held reader's slot to another key",
        checks(SAFE), needs(FIXED_PART), library_only();
    "wraparound", reuse::wraparound, "the same after 256 or 65,536 clears, which wrap a version",
        checks(SAFE), needs(FIXED_PART), library_only();
    "flat-memory", footprint::clears, "resident memory stays flat over a million clears",
        checks(&[Frees, Fresh]), needs(&[("frees", 1_000_000)]), own_heap(), weight(4);
    "cache-lives", footprint::lives, "resident memory stays flat as caches are made and freed",
        checks(&[Frees]), needs(&[("rounds", 200)]), own_heap();
    "held-back", footprint::held_back, "garbage that a reader has held back is not leaked",
        checks(&[Frees]), needs(&[("rounds", 10)]), own_heap(), library_only();
    "garbage-limit", sandbox::garbage_limit, "at the limit it stays correct, stops, and says why",
        needs(&[("refusals", 1)]), own_heap(), core_only(), weight(1);

    "class-costs", classes::cost::instructions, "class operations take no more work than their job",
        checks(&[Terminates]), needs(&[]), own_heap(), only(Backend::Signal), weight(1);
    "class-depth", classes::cost::stack, "a chain of 5,000 classes needs only a small stack",
        checks(&[Terminates, RightValue]), needs(&[]), own_heap(), core_only(), weight(1);
    "class-allocator", classes::allocator::sends, "the global allocator itself sends messages",
        checks(&[Terminates, Fresh]), needs(&[]), own_heap(), core_only(), weight(1);
    "class-fork", classes::fork::under_load, "a child uses classes that a lost thread was changing",
        checks(&[Terminates, RightValue, Fresh]), needs(&[("rounds", 10)]), own_heap(), core_only(),
        weight(2);
    "class-fork-stepped", classes::fork::between_instructions, "the same, at chosen instructions",
        checks(&[Terminates, RightValue, Fresh]), needs(&[("rounds", 20)]), own_heap(),
        only(Backend::Signal), weight(2);

    "profiling-timer", handlers::profiling_timer, "a profiler's SIGPROF handler interrupts readers",
        needs(&[HITS, FREES, ("stops", 5), ("buried", 1)]);
    "parked", handlers::plain, "a reader waits in a handler while its table is taken away",
        needs(CAUGHT_PARKED), each_profile(), weight(14);
    "parked-reuse", handlers::plain, "the same on the subject's own allocator",
        needs(CAUGHT_PARKED), own_heap(), weight(5);
    "parked-nodefer", handlers::no_defer, "the handler has SA_NODEFER", needs(CAUGHT_PARKED);
    "parked-altstack", handlers::alternate_stack, "the handler is on an alternate stack",
        needs(CAUGHT_PARKED);
    "parked-masked", handlers::masked, "the handler masks all signals", needs(CAUGHT_PARKED);
    "parked-get", handlers::calls_get, "the handler itself calls get", needs(CAUGHT_PARKED);
    "parked-unblocked", handlers::unblocked, "the handler unblocks its own signal",
        needs(CAUGHT_PARKED), advisory();
    "parked-resethand", handlers::one_shot, "the handler has SA_RESETHAND and SA_NODEFER",
        needs(CAUGHT_PARKED), advisory();
    "descheduled", handlers::descheduled, "a reader answers signals at one instruction, and waits",
        needs(CAUGHT_PARKED), library_only(), weight(7);
    "running-reader", handlers::running_reader, "only the library's barrier restarts a held reader",
        needs(&[("stops", 1)]), library_only();
    "silent-reader", handlers::silent_reader, "a parked reader stays deaf for over a second",
        needs(&[("stops", 1)]), library_only(), weight(14);
    "every-thread", handlers::every_thread, "each thread, old or new, is in turn the only reader",
        needs(&[("rounds", 1), FREES]), weight(5);
    "spinners", threads::spinners, "garbage is freed while 64 readers spin";
    "single-reader", threads::single_reader, "garbage is freed while one reader spins",
        needs(CAUGHT_RUNNING), each_profile(), weight(5);
    "blocked-signal", threads::blocked_signal, "readers block all signals", needs(&[HITS]);
    "never-reads", threads::never_reads, "a thread that blocks signals declares that it never reads",
        core_only(), weight(1);
    "thread-churn", threads::churn, "readers start and exit during collections",
        needs(&[HITS, FREES, ("rounds", 12)]);
    "io-uring", threads::io_uring, "io_uring's workers never answer", advisory();
    "exited-main", threads::exited_main, "the main thread has exited", advisory();
    "sleepers", threads::sleepers, "threads in poll, epoll_wait and nanosleep are not woken",
        advisory();
    "no-proc", sandbox::no_proc, "/proc is absent", checks(SAFE), needs(UNDER_TRAFFIC), advisory();
    "foreign-proc", sandbox::foreign_proc, "/proc belongs to another PID namespace",
        checks(SAFE), needs(UNDER_TRAFFIC), advisory();
    "seccomp", sandbox::seccomp, "a filter installed later refuses membarrier and tgkill",
        needs(UNDER_TRAFFIC), advisory();
    "full-queue", signals::full_queue, "the signal queue is full", needs(UNDER_TRAFFIC), advisory();
    "handler-replaced", signals::handler_replaced, "the program takes the collector's signal",
        advisory();
    "handler-reset", signals::handler_reset, "the program resets that signal to its default",
        advisory();
    "stray-signals", signals::strays, "that signal arrives unasked",
        needs(&[HITS, FREES, ("rounds", 5)]), advisory();
    "errno-and-stack", signals::errno_and_stack, "errno is kept, on a small alternate stack",
        needs(&[HITS, FREES, ("samples_inside", 1)]), advisory();
    "fork", processes::fork, "the child of a fork goes on, whatever locks were held",
        needs(&[HITS, ("rounds", 5)]), advisory();
    "fork-never-reads", processes::fork_beside_declared_readers,
        "the child frees, though a thread that swore off reading was in a lookup",
        needs(&[HITS, ("rounds", 8)]), core_only(), weight(1);
    "exec", processes::exec, "an exec during collections starts its program unharmed",
        checks(&[Frees]), needs(&[]), own_heap(), advisory();
    "two-copies", loading::two_copies, "two copies of the library share the process",
        own_heap(), library_only(), advisory();
    "dlclose", loading::dlclose, "threads and late signals outlive a dlclose",
        checks(&[NoUseAfterFree]), own_heap(), library_only(), advisory();
    "rseq-off", processes::rseq_off, "GLIBC_TUNABLES turns rseq off", advisory();
    "page-fault", page_fault::reader, "a table is freed while its reader is in a page fault",
        checks(&[RightValue, NoUseAfterFree]), needs(&[("rounds", 2), FREES]), own_heap(),
        core_only(), weight(1);
    "debugger", debugger::single_steps, "a debugger single-steps a lookup",
        checks(&[Terminates, Finds]), needs(&[("rounds", 3)]), own_heap(), advisory();
    "rseq-is-silent", signals::rseq_is_silent, "the rseq back end takes and sends no signal",
        needs(&[HITS, ("collects_emptied", 10)]), only(Backend::Rseq), weight(1);
    "signal-stands-alone", signals::signal_stands_alone, "the kernel restarts no signal reader",
        needs(CAUGHT_PARKED), only(Backend::Signal), weight(1);
};
