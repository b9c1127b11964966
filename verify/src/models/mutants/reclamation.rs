//! Tables freed too early, twice or never.

use cache_core::seam::{self, Position, Sighting, Site, Tid};
use suite_common::report::Property::{Frees, NoUseAfterFree};

use super::planted::{Planted, set_aside, store_what_was_set_aside};
use crate::models::model::{Hooks, Model, kernel, memory, world};

const RSEQ: &str = "collect-vs-read/rseq";
const SIGNAL: &str = "collect-vs-read/signal";

const fn early(
    name: &'static str,
    case: &'static str,
    about: &'static str,
    hooks: Hooks,
) -> Planted {
    Planted::new(name, NoUseAfterFree, case, about).wrapping(hooks)
}

fn trusting(trusted: fn(Sighting) -> bool, thread: Tid) -> Sighting {
    Some(kernel::inspect(thread))
        .filter(|&sighting| !trusted(sighting))
        .unwrap_or(Sighting::Harmless)
}

fn all_but_the_last(cursor: &mut usize) -> Option<Tid> {
    kernel::next_reader(cursor).filter(|thread| kernel::living_threads().last() != Some(thread))
}

/// As `/proc/self/task` does, so that an exit meanwhile makes it skip a thread.
fn by_position(cursor: &mut usize) -> Option<Tid> {
    *cursor += 1;
    kernel::living_threads().get(*cursor - 1).copied()
}

pub const MUTANTS: &[Planted] = &[
    early(
        "no-pc-check",
        SIGNAL,
        "the handler answers \"outside\" without looking",
        Hooks {
            range_covers: |_, _| false,
            answer: |thread, _, _| seam::answer::<Model>(thread, Position::Outside, 0),
            ..Hooks::SOUND
        },
    ),
    early(
        "sampled-but-not-restarted",
        SIGNAL,
        "the handler finds a reader inside and lets it go on",
        Hooks { restarts: false, ..Hooks::SOUND },
    ),
    early(
        "plain-membarrier",
        RSEQ,
        "membarrier fences every thread but restarts none",
        Hooks { restarts: false, ..Hooks::SOUND },
    ),
    early(
        "range-starts-late",
        RSEQ,
        "the range starts one instruction late",
        Hooks { range_covers: |loads, _| loads != 1, ..Hooks::SOUND },
    ),
    early(
        "range-ends-early",
        RSEQ,
        "the range ends before the value's load",
        Hooks { range_covers: |_, site| site != Site::READ_VALUE, ..Hooks::SOUND },
    ),
    early(
        "sampled-before-unpublished",
        RSEQ,
        "threads are checked before the table is unpublished",
        Hooks {
            store: |place, value, site| match site {
                Site::ERASE_BUCKETS => set_aside(place, value, site),
                _ => memory::store(place, value, site),
            },
            free: |table| {
                store_what_was_set_aside();
                memory::free(table);
            },
            ..Hooks::SOUND
        },
    ),
    early(
        "silence-taken-for-outside",
        SIGNAL,
        "a thread that has not answered is taken to be outside",
        Hooks {
            inspect: |thread| trusting(|sighting| sighting == Sighting::SignalPending, thread),
            ..Hooks::SOUND
        },
    ),
    early(
        "blocker-taken-for-outside",
        "thread-never-answers",
        "a thread that blocks the signal is passed over",
        Hooks {
            inspect: |thread| trusting(|sighting| sighting == Sighting::BlocksSignal, thread),
            ..Hooks::SOUND
        },
    ),
    early(
        "sleeper-taken-for-outside",
        "handler-that-sleeps",
        "a sleeping thread's mark is not read",
        Hooks {
            inspect: |thread| trusting(|sighting| matches!(sighting, Sighting::Still(_)), thread),
            ..Hooks::SOUND
        },
    ),
    early(
        "skipped-thread",
        SIGNAL,
        "the last thread is never asked",
        Hooks { next_reader: all_but_the_last, ..Hooks::SOUND },
    ),
    early(
        "listing-trusted",
        "thread-exits/signal",
        "threads are listed by position, so an exit hides one",
        Hooks { next_reader: by_position, ..Hooks::SOUND },
    ),
    early(
        "nested-handler-ignored",
        "handler-after-buckets/signal",
        "the PC alone decides, under another handler too",
        Hooks {
            answer: |thread, position, _| seam::answer::<Model>(thread, position, 0),
            ..Hooks::SOUND
        },
    ),
    early(
        "old-answer-accepted",
        "stray-signal",
        "an answer to an earlier round counts",
        Hooks {
            load: |place, site| {
                memory::load(place, site) | usize::from(site == Site::READ_ANSWER) << 62
            },
            ..Hooks::SOUND
        },
    ),
    early(
        "counted-reader-ignored",
        "debugger-steps",
        "the collector does not wait for the slow path",
        Hooks {
            load: |place, site| {
                if site == Site::READ_COUNT { 0 } else { memory::load(place, site) }
            },
            ..Hooks::SOUND
        },
    ),
    early(
        "one-reader-missed",
        "crowd/rseq",
        "the barrier misses one reader among several",
        Hooks {
            range_covers: |_, _| world::with(|world| world.me().name != "second reader"),
            ..Hooks::SOUND
        },
    ),
    Planted::new("double-free", Frees, RSEQ, "each table is freed twice")
        .wrapping(Hooks { free: |table| (0..2).for_each(|_| memory::free(table)), ..Hooks::SOUND }),
    Planted::new("never-frees", Frees, RSEQ, "no table is freed")
        .wrapping(Hooks { free: |_| (), ..Hooks::SOUND }),
];
