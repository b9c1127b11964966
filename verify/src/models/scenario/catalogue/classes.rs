//! Sends against each kind of invalidation, and against initializers.

use suite_common::report::Property::*;

use super::PAIR;
use crate::models::scenario::classes::{
    Change, Initializers, LEAF, LEAF_METACLASS, MIDDLE, OTHER, ROOT,
};
use crate::models::scenario::{DEFAULT, Scenario, Script};

const NEW: usize = 0xc00;
const INVALIDATING: Scenario = Scenario {
    properties: &[Fresh, RightValue],
    layouts: &[DEFAULT, "objc4-818-arm64"],
    outcomes: &["old old", "old new", "new new", "old told new", "new told new"],
    ..PAIR
};

/// The first send misses and fills. The second would hit what a stale fill left.
fn send_vs(change: Change) -> Script {
    race(Script::holding([]), change, LEAF)
}

fn race(script: Script, change: Change, receiver: usize) -> Script {
    script
        .with_classes(&[])
        .thread("changer", move |me| {
            me.change(change);
            me.tell();
        })
        .thread("sender", move |me| {
            me.send(receiver);
            me.listen();
            me.send(receiver);
        })
}

/// A flush changes no answer, so this looks in the cache itself.
fn send_vs_flush(flush: Change) -> Script {
    Script::given(|me| me.send(LEAF))
        .with_classes(&[])
        .thread("changer", move |me| {
            me.change(flush);
            me.tell();
        })
        .thread("sender", |me| {
            me.listen();
            me.peek(LEAF);
            me.send(LEAF);
        })
}

const FLUSHING: Scenario =
    Scenario { outcomes: &["hit old", "miss old", "told miss old"], ..INVALIDATING };

fn with_constant_leaf() -> Script {
    Script::given(|me| {
        me.change(Change::MakeConstant);
        me.send(LEAF);
    })
}

fn first_sends(initializers: Initializers, [first, second]: [usize; 2]) -> Script {
    Script::holding([])
        .with_classes(initializers)
        .thread("first", move |me| me.send(first))
        .thread("second", move |me| me.send(second))
}

const INITIALIZING: Scenario = Scenario {
    properties: &[Publishes, Terminates, FillsOnce],
    outcomes: &["old old"],
    reaches: &["initializers", "waits"],
    ..INVALIDATING
};

pub const SCENARIOS: &[Scenario] = &[
    Scenario {
        name: "send-vs-add-method",
        script: |_| send_vs(Change::AddMethod(NEW)),
        ..INVALIDATING
    },
    Scenario {
        name: "send-vs-category",
        script: |_| send_vs(Change::AttachCategory(NEW)),
        ..INVALIDATING
    },
    Scenario {
        name: "send-vs-replace",
        script: |_| send_vs(Change::ReplaceMethod(NEW)),
        ..INVALIDATING
    },
    Scenario { name: "send-vs-exchange", script: |_| send_vs(Change::Exchange), ..INVALIDATING },
    Scenario {
        name: "send-vs-superclass",
        script: |_| send_vs(Change::SetSuperclass),
        ..INVALIDATING
    },
    Scenario {
        name: "class-send-vs-superclass",
        script: |_| race(Script::holding([]), Change::SetSuperclass, LEAF_METACLASS),
        ..INVALIDATING
    },
    Scenario { name: "send-vs-destroy", script: |_| send_vs(Change::Destroy), ..INVALIDATING },
    Scenario { name: "send-vs-flush", script: |_| send_vs_flush(Change::Flush), ..FLUSHING },
    Scenario { name: "send-vs-flush-all", script: |_| send_vs_flush(Change::FlushAll), ..FLUSHING },
    Scenario {
        name: "constant-vs-replace",
        script: |_| race(with_constant_leaf(), Change::ReplaceMethod(NEW), LEAF),
        ..INVALIDATING
    },
    Scenario {
        name: "constant-vs-fallback",
        properties: &[RightValue, Fresh],
        outcomes: &["old", "new"],
        script: |_| {
            with_constant_leaf()
                .with_classes(&[])
                .thread("changer", |me| me.change(Change::ShadowAndReplace(NEW)))
                .thread("sender", |me| me.send(LEAF))
        },
        ..INVALIDATING
    },
    Scenario {
        name: "send-vs-initializer",
        script: |_| first_sends(&[(LEAF, LEAF)], [LEAF; 2]),
        ..INITIALIZING
    },
    Scenario {
        name: "initializer-sends-to-subclass",
        script: |_| first_sends(&[(ROOT, LEAF)], [MIDDLE, LEAF]),
        ..INITIALIZING
    },
    Scenario {
        name: "mutual-initializers",
        script: |_| first_sends(&[(LEAF, OTHER), (OTHER, LEAF)], [LEAF, OTHER]),
        ..INITIALIZING
    },
];
