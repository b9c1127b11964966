//! Many threads at once, for shuttle.

use suite_common::report::Property::*;

use super::{BOTH, EVERY_LAYOUT, PAIR};
use crate::models::model::kernel::Habit;
use crate::models::scenario::actor::Actor;
use crate::models::scenario::classes::{Change, LEAF, MIDDLE, ROOT};
use crate::models::scenario::script::interrupted;
use crate::models::scenario::{DEFAULT, Scenario, Script, Size};

/// They agree in their low bits, so they collide in Apple's tables.
const KEYS: [usize; 8] = [0x03, 0x13, 0x23, 0x07, 0x17, 0x0f, 0x1f, 0x30];

const CROWD: Scenario = Scenario {
    properties: &[InBounds, RightValue, NoUseAfterFree, Terminates, Finds, Fresh, FillsOnce, Frees],
    size: Size::Crowd,
    backends: BOTH,
    reaches: &["hits", "misses", "growths", "frees", "restarts"],
    ..PAIR
};

fn read_all(me: &Actor) {
    KEYS.iter().for_each(|&key| me.get(key));
}

fn writers() -> Script {
    Script::holding(&KEYS[..1])
        .thread("writer", |me| me.insert_all(&KEYS))
        .thread("rival", |me| KEYS.iter().rev().for_each(|&key| me.insert(key)))
        .thread("collector", |me| {
            for _ in 0..2 {
                me.collect();
                me.clear();
                me.collect();
            }
        })
}

pub const SCENARIOS: &[Scenario] = &[
    Scenario {
        name: "crowd",
        layouts: EVERY_LAYOUT,
        script: |_| writers().thread("reader", read_all).thread("second reader", read_all),
        ..CROWD
    },
    Scenario {
        name: "cramped-crowd",
        layouts: &["searching", "capped", "capped-objc4"],
        suits_any_layout: false,
        reaches: &["hits", "misses", "frees", "restarts"],
        script: |_| writers().thread("reader", read_all).thread("second reader", read_all),
        ..CROWD
    },
    Scenario {
        name: "hostile-crowd",
        layouts: &[DEFAULT, "objc4-756-arm64"],
        reaches: &["hits", "growths", "frees", "nested_handlers"],
        script: |_| {
            writers()
                .odd_thread("leaver", Habit::Exits, |me| me.get(KEYS[0]))
                .odd_thread("profiled", interrupted(1, |me| me.get(KEYS[1])), read_all)
                .odd_thread("latecomer", Habit::Late, read_all)
                .odd_thread("blocker", Habit::BlocksSignal, |me| me.get(KEYS[0]))
                .odd_thread("exempt", Habit::Exempt, |me| me.get(KEYS[0]))
        },
        ..CROWD
    },
    Scenario {
        name: "class-crowd",
        properties: &[Fresh, RightValue, NoUseAfterFree, Terminates, Frees],
        layouts: &[DEFAULT, "objc4-781-x86_64", "objc4-818-arm64"],
        reaches: &["frees", "initializers", "waits"],
        script: |_| {
            let send = |class| move |me: &Actor| (0..4).for_each(|_| me.send(class));
            Script::given(|me| me.set_garbage_limit(usize::MAX))
                .with_classes(&[(ROOT, LEAF), (MIDDLE, ROOT)])
                .thread("changer", |me| {
                    for change in [
                        Change::ReplaceMethod(0xc00),
                        Change::Flush,
                        Change::AddMethod(0xd00),
                        Change::AttachCategory(0xe00),
                    ] {
                        me.send(LEAF);
                        me.change(change);
                    }
                })
                .thread("sender", send(LEAF))
                .thread("second sender", send(LEAF))
                .thread("third sender", send(MIDDLE))
        },
        ..CROWD
    },
];
