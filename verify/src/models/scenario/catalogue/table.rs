//! Writers against readers and each other.

use suite_common::report::Property::*;

use super::{COLLIDING_LAYOUTS, EACH_READER, EVERY_LAYOUT, KEY, PAIR};
use crate::models::scenario::keys::Chosen;
use crate::models::scenario::{DEFAULT, Scenario, Script, Size};

fn insert_vs_read(Chosen { before, last }: Chosen) -> Script {
    Script::holding(before)
        .thread("writer", move |me| me.insert(last))
        .thread("reader", move |me| me.get(last))
}

pub const SCENARIOS: &[Scenario] = &[
    Scenario {
        name: "first-fill-vs-read",
        properties: &[RightValue, InBounds, Publishes],
        size: Size::Tiny,
        layouts: EVERY_LAYOUT,
        outcomes: &["hit", "miss"],
        script: |_| insert_vs_read(Chosen { before: vec![], last: KEY }),
        ..PAIR
    },
    Scenario {
        name: "fill-vs-read",
        properties: &[RightValue, Publishes, Finds],
        size: Size::Tiny,
        layouts: EVERY_LAYOUT,
        outcomes: &["hit", "miss"],
        script: |keys| insert_vs_read(keys.filling()),
        ..PAIR
    },
    Scenario {
        name: "grow-vs-read",
        properties: &[InBounds, RightValue, Publishes, Finds],
        size: Size::Tiny,
        layouts: EVERY_LAYOUT,
        outcomes: &["hit", "miss"],
        reaches: &["growths"],
        script: |keys| insert_vs_read(keys.growing()),
        ..PAIR
    },
    Scenario {
        name: "wrap-vs-read",
        properties: &[InBounds, Terminates, RightValue, Finds],
        layouts: COLLIDING_LAYOUTS,
        suits_any_layout: false,
        outcomes: &["hit", "miss"],
        reaches: &["wraps"],
        script: |keys| insert_vs_read(keys.wrapping()),
        ..PAIR
    },
    Scenario {
        name: "displace-vs-read",
        properties: &[RightValue, Publishes, Finds],
        layouts: &["displacing"],
        suits_any_layout: false,
        outcomes: &["hit", "miss"],
        script: |keys| insert_vs_read(keys.displacing()),
        ..PAIR
    },
    Scenario {
        name: "shrink-vs-read",
        properties: &[InBounds, RightValue],
        layouts: &[DEFAULT, "regrouping"],
        suits_any_layout: false,
        outcomes: &["hit", "miss"],
        script: |_| {
            // A large table holds one key, so a small one follows it.
            Script::given(|me| {
                me.insert_all(&Vec::from_iter(KEY..KEY + 7));
                me.clear();
                me.insert(KEY);
            })
            .thread("writer", |me| {
                me.clear();
                me.insert(KEY);
            })
            .thread("reader", |me| me.get(KEY))
        },
        ..PAIR
    },
    Scenario {
        name: "replace-vs-read",
        properties: &[InBounds, RightValue, Publishes, Finds],
        layouts: &[DEFAULT, "searching", "capped", "capped-objc4"],
        suits_any_layout: false,
        outcomes: &["hit", "miss"],
        script: |keys| insert_vs_read(keys.replacing()),
        ..PAIR
    },
    Scenario {
        name: "grouped-grow-vs-read",
        properties: &[InBounds],
        layouts: &["searching"],
        suits_any_layout: false,
        outcomes: &["hit", "miss"],
        reaches: &["growths"],
        script: |keys| insert_vs_read(keys.growing_from_groups()),
        ..PAIR
    },
    Scenario {
        name: "read-after-growth",
        properties: &[Finds, InBounds],
        layouts: EVERY_LAYOUT,
        outcomes: &["hit", "miss", "told hit"],
        reaches: &["growths"],
        script: |keys| {
            let Chosen { before, last } = keys.growing();
            Script::holding(before)
                .thread("writer", move |me| {
                    me.insert(last);
                    me.tell();
                })
                .thread("reader", move |me| {
                    me.listen();
                    me.get(last);
                })
        },
        ..PAIR
    },
    Scenario {
        name: "grow-twice-vs-read",
        properties: &[InBounds, RightValue],
        layouts: EVERY_LAYOUT,
        outcomes: &["hit", "miss"],
        reaches: &["growths"],
        script: |keys| {
            let (Chosen { before, last }, more) = keys.growing_twice();
            Script::holding(before)
                .thread("writer", move |me| {
                    me.insert(last);
                    me.insert_all(&more);
                })
                .thread("reader", move |me| me.get(last))
        },
        ..PAIR
    },
    Scenario {
        name: "clear-vs-read",
        properties: &[Fresh, InBounds, RightValue],
        size: Size::Tiny,
        layouts: EVERY_LAYOUT,
        outcomes: &["hit", "miss", "told miss"],
        script: |keys| {
            let Chosen { mut before, last } = keys.growing();
            before.push(last);
            Script::holding(before)
                .thread("writer", |me| {
                    me.clear();
                    me.tell();
                })
                .thread("reader", move |me| {
                    me.listen();
                    me.get(last);
                })
        },
        ..PAIR
    },
    Scenario {
        name: "grow-and-clear-vs-read",
        properties: &[InBounds, RightValue],
        layouts: EACH_READER,
        outcomes: &["hit", "miss"],
        reaches: &["growths"],
        script: |keys| {
            let Chosen { before, last } = keys.growing();
            Script::holding(before)
                .thread("writer", move |me| {
                    me.insert(last);
                    me.clear();
                })
                .thread("reader", move |me| me.get(last))
        },
        ..PAIR
    },
    Scenario {
        name: "clear-and-refill-vs-read",
        properties: &[RightValue, Fresh],
        layouts: EVERY_LAYOUT,
        outcomes: &["hit", "miss"],
        script: |keys| {
            let (key, rival) = keys.rivals();
            Script::holding([key])
                .thread("writer", move |me| {
                    me.clear();
                    me.insert(rival);
                })
                .thread("reader", move |me| me.get(key))
        },
        ..PAIR
    },
    Scenario {
        name: "racing-inserts",
        properties: &[FillsOnce, Finds],
        size: Size::Tiny,
        layouts: EVERY_LAYOUT,
        outcomes: &["lost"],
        script: |keys| {
            let Chosen { before, last } = keys.filling();
            Script::holding(before)
                .thread("first", move |me| me.insert(last))
                .thread("second", move |me| me.insert(last))
        },
        ..PAIR
    },
    Scenario {
        name: "racing-fills",
        properties: &[FillsOnce, Publishes, Finds],
        layouts: EVERY_LAYOUT,
        outcomes: &["lost", "hit"],
        reaches: &["growths"],
        script: |keys| {
            let Chosen { before, last } = keys.growing();
            Script::holding(before)
                .thread("first", move |me| me.fill(last))
                .thread("second", move |me| me.fill(last))
        },
        ..PAIR
    },
    Scenario {
        name: "compute-vs-clear",
        properties: &[Fresh],
        script: |_| {
            Script::holding([]).thread("filler", |me| me.fill_from_flag(KEY)).thread(
                "changer",
                |me| {
                    me.tell();
                    me.clear();
                },
            )
        },
        ..PAIR
    },
    Scenario {
        name: "corrupt-table",
        properties: &[Terminates, InBounds],
        layouts: COLLIDING_LAYOUTS,
        suits_any_layout: false,
        outcomes: &["corrupt miss"],
        script: |_| {
            Script::given(|me| {
                me.insert(KEY);
                me.corrupt();
            })
            .thread("writer", |me| me.insert(KEY + 1))
            .thread("reader", |me| me.get(KEY + 1))
        },
        ..PAIR
    },
    Scenario {
        name: "out-of-memory",
        properties: &[Finds],
        layouts: EACH_READER,
        outcomes: &["refused hit"],
        script: |keys| {
            let Chosen { before, last } = keys.growing();
            let present = before[before.len() - 1];
            Script::given(move |me| {
                me.insert_all(&before);
                me.exhaust_memory();
            })
            .thread("writer", move |me| me.insert(last))
            .thread("reader", move |me| me.get(present))
        },
        ..PAIR
    },
    Scenario {
        name: "two-writers-vs-read",
        properties: &[InBounds, RightValue, FillsOnce, Finds, Publishes],
        size: Size::Trio,
        layouts: EACH_READER,
        reaches: &["growths", "hits", "misses"],
        script: |keys| {
            let Chosen { before, last } = keys.growing();
            Script::holding(before)
                .thread("grower", move |me| me.insert(last))
                .thread("filler", |me| me.insert(0x777))
                .thread("reader", move |me| {
                    me.get(0x777);
                    me.get(last);
                })
        },
        ..PAIR
    },
];
