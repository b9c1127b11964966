//! Collectors against readers, and against what real processes do to them.

use cache_core::Backend::{Rseq, Signal};
use suite_common::report::Property::{self, *};

use super::{BOTH, EACH_READER, KEY, PAIR};
use crate::models::model::kernel::Habit;
use crate::models::scenario::actor::Actor;
use crate::models::scenario::keys::Chosen;
use crate::models::scenario::script::interrupted;
use crate::models::scenario::{DEFAULT, Scenario, Script, Size};

const AT_RISK: &[Property] = &[NoUseAfterFree, Frees, RightValue];
const COLLECTING: Scenario = Scenario {
    properties: AT_RISK,
    backends: BOTH,
    outcomes: &["hit", "miss"],
    signal_outcomes: &["kept hit", "kept miss"],
    reaches: &["frees", "hits"],
    ..PAIR
};
/// Three threads have too many outcomes to list.
const TRIO: Scenario =
    Scenario { size: Size::Trio, outcomes: &[], signal_outcomes: &[], ..COLLECTING };

fn clear_and_collect(me: &Actor) {
    me.clear();
    me.collect();
}

/// A collector frees the table under a reader that has this habit.
fn collect_under(habit: Habit) -> Script {
    Script::holding([KEY]).thread("collector", clear_and_collect).odd_thread(
        "reader",
        habit,
        |me| me.get(KEY),
    )
}

pub const SCENARIOS: &[Scenario] = &[
    Scenario {
        name: "collect-vs-read",
        layouts: EACH_READER,
        reaches: &["frees", "hits", "restarts"],
        script: |_| collect_under(Habit::Ordinary),
        ..COLLECTING
    },
    Scenario {
        name: "grow-and-collect-vs-read",
        properties: &[NoUseAfterFree, InBounds, Frees],
        layouts: &[DEFAULT, "objc4-781-arm64"],
        // These keep their hash as they grow, so an old mask cannot miss.
        odd_layouts: &["colliding", "grouped"],
        reaches: &["frees", "hits", "restarts", "growths"],
        script: |keys| {
            let Chosen { before, last } = keys.moving();
            let present = before[before.len() - 1];
            Script::holding(before)
                .thread("collector", move |me| {
                    me.insert(last);
                    me.collect();
                })
                .thread("reader", move |me| me.get(present))
        },
        ..COLLECTING
    },
    Scenario {
        name: "collect-vs-late-read",
        script: |_| {
            Script::holding([KEY]).thread("collector", clear_and_collect).thread("reader", |me| {
                me.sleep();
                me.get(KEY);
            })
        },
        ..COLLECTING
    },
    Scenario {
        name: "writer-collects",
        signal_outcomes: &[],
        script: |_| {
            Script::given(|me| {
                me.insert(KEY);
                me.set_garbage_limit(usize::MAX);
            })
            .thread("writer", Actor::clear)
            .thread("reader", |me| me.get(KEY))
        },
        ..COLLECTING
    },
    Scenario {
        name: "restart-still-finds",
        signal_outcomes: &[],
        properties: &[Finds],
        outcomes: &["hit"],
        reaches: &["nested_handlers"],
        script: |_| {
            Script::holding([KEY]).thread("idler", |_| ()).odd_thread(
                "reader",
                interrupted(1, |_| ()),
                |me| me.get(KEY),
            )
        },
        ..COLLECTING
    },
    Scenario {
        name: "handler-after-buckets",
        reaches: &["frees", "hits", "nested_handlers"],
        script: |_| collect_under(interrupted(1, |_| ())),
        ..COLLECTING
    },
    Scenario {
        name: "handler-after-key",
        reaches: &["frees", "hits", "nested_handlers"],
        script: |_| collect_under(interrupted(2, |_| ())),
        ..COLLECTING
    },
    Scenario {
        name: "handler-that-reads",
        outcomes: &["hit hit", "hit miss", "miss miss"],
        signal_outcomes: &[
            "miss hit",
            "kept hit hit",
            "kept hit miss",
            "kept miss hit",
            "kept miss miss",
        ],
        // After a clear, its lookup can end before the step at which the handler comes.
        odd_layouts: &["grouped"],
        reaches: &["frees", "hits", "nested_handlers"],
        script: |_| collect_under(interrupted(1, |me| me.get(KEY))),
        ..COLLECTING
    },
    Scenario {
        name: "handler-that-sleeps",
        backends: &[Signal],
        reaches: &["frees", "deferrals", "samples_beneath_handler"],
        script: |_| collect_under(interrupted(1, Actor::sleep)),
        ..COLLECTING
    },
    Scenario {
        name: "thread-never-answers",
        signal_outcomes: &[],
        backends: &[Signal],
        outcomes: &["kept hit", "kept miss"],
        reaches: &["deferrals"],
        script: |_| collect_under(Habit::BlocksSignal),
        ..COLLECTING
    },
    Scenario {
        name: "garbage-limit",
        signal_outcomes: &[],
        properties: &[Fresh, Frees, NoUseAfterFree],
        backends: &[Signal],
        outcomes: &["refused hit", "refused miss"],
        reaches: &["deferrals", "refusals"],
        script: |_| {
            Script::given(|me| {
                me.insert(KEY);
                me.set_garbage_limit(0);
            })
            .thread("writer", |me| {
                me.clear();
                me.insert(KEY + 1);
            })
            .odd_thread("reader", Habit::BlocksSignal, |me| me.get(KEY))
        },
        ..COLLECTING
    },
    Scenario {
        name: "slow-signal",
        backends: &[Signal],
        reaches: &["frees", "hits", "restarts", "deferrals"],
        script: |_| collect_under(Habit::SlowToHear),
        ..COLLECTING
    },
    Scenario {
        name: "stray-signal",
        backends: &[Signal],
        script: |_| {
            Script::holding([KEY]).thread("collector", clear_and_collect).thread("reader", |me| {
                me.stray_signal();
                me.get(KEY);
            })
        },
        ..COLLECTING
    },
    Scenario {
        name: "exempt-thread-reads",
        backends: &[Signal],
        reaches: &["frees", "deferrals", "counted_reads"],
        script: |_| collect_under(Habit::Exempt),
        ..COLLECTING
    },
    Scenario {
        name: "debugger-steps",
        outcomes: &["hit", "miss", "kept hit", "kept miss"],
        properties: &[Terminates, NoUseAfterFree, Frees],
        backends: &[Rseq],
        reaches: &["frees", "hits", "deferrals", "counted_reads"],
        script: |_| collect_under(Habit::SingleStepped),
        ..COLLECTING
    },
    Scenario { name: "thread-starts", script: |_| collect_under(Habit::Late), ..COLLECTING },
    Scenario {
        name: "thread-exits",
        script: |_| {
            Script::holding([KEY])
                .thread("collector", clear_and_collect)
                .odd_thread("leaver", Habit::Exits, |_| ())
                .thread("reader", |me| me.get(KEY))
        },
        ..TRIO
    },
    Scenario {
        name: "writer-finishes-collection",
        backends: &[Signal],
        reaches: &["frees", "deferrals"],
        script: |_| {
            Script::given(|me| {
                me.insert(KEY);
                me.set_garbage_limit(usize::MAX);
            })
            .thread("writer", Actor::clear)
            .thread("reader", |me| me.get(KEY))
            .thread("later writer", |me| {
                me.insert(KEY);
                me.clear();
            })
        },
        ..TRIO
    },
    Scenario {
        name: "retire-before-collection-resumes",
        backends: &[Signal],
        reaches: &["frees", "deferrals"],
        script: |_| {
            Script::given(|me| {
                me.insert(KEY);
                me.set_garbage_limit(usize::MAX);
            })
            .thread("writer", |me| {
                me.clear();
                me.insert(KEY);
                me.clear();
            })
            .thread("reader", |me| {
                me.stray_signal();
                me.get(KEY);
            })
            .odd_thread("later writer", Habit::BlocksSignal, Actor::clear)
        },
        ..TRIO
    },
    Scenario {
        name: "two-collectors",
        script: |_| collect_under(Habit::Ordinary).thread("rival", Actor::collect),
        ..TRIO
    },
    Scenario {
        name: "retire-during-collection",
        script: |_| {
            collect_under(Habit::Ordinary).thread("writer", |me| {
                me.insert(KEY);
                me.clear();
            })
        },
        ..TRIO
    },
    Scenario {
        name: "shared-answer-slot",
        backends: &[Signal],
        script: |_| {
            collect_under(Habit::Ordinary).odd_thread(
                "second reader",
                Habit::SharesAnswerSlot,
                |me| me.get(KEY),
            )
        },
        ..TRIO
    },
    Scenario {
        name: "two-readers",
        script: |_| collect_under(Habit::Ordinary).thread("second reader", |me| me.get(KEY)),
        ..TRIO
    },
];
