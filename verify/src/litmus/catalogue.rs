//! The litmus tests, each put together from pieces of the built program.

use cache_core::seam::Site;
use suite_common::report::Property;

use super::pieces::Pieces;
use super::program::Place::{Answer, Buckets, Data, Key, Mark, Mask, Round, Tags, Value};
use super::program::Weakening::{Hoisted, Independent, Pair, Plain};
use super::program::{Op, Place, Program, READER, WRITER, Weakening};

pub struct Test {
    pub name: &'static str,
    pub property: Property,
    /// The bad outcome, in words.
    pub danger: &'static str,
    /// `None` for pieces that it does not apply to.
    pub program: fn(&Pieces) -> Option<Program>,
    pub arm64_twins: &'static [Weakening],
    pub x86_64_twin: Weakening,
}

fn program(writer: Vec<Op>, reader: Vec<Op>, bad: &[(Place, bool)]) -> Program {
    Program { threads: [writer, reader], bad: bad.into() }
}

fn then(first: Op, rest: &[Op]) -> Vec<Op> {
    [&[first], rest].concat()
}

/// The collector's accesses are inlined into larger functions, so they come from their sites.
fn free_after(proof: Op) -> Vec<Op> {
    vec![proof, Op::store(Value)]
}

pub const MASK: Test = Test {
    name: "litmus-mask-after-buckets",
    property: Property::InBounds,
    danger: "a reader to use the new mask with the old buckets",
    program: |code| {
        let bad = [(Mask, true), (Buckets, false)];
        (!code.mask.is_empty()).then(|| program(code.publish.clone(), code.lookup(), &bad))
    },
    arm64_twins: &[Plain(READER, Mask), Plain(WRITER, Mask), Pair(Mask, Buckets)],
    x86_64_twin: Hoisted(WRITER, Mask),
};

pub const CONTENTS: Test = Test {
    name: "litmus-table-keys",
    property: Property::RightValue,
    danger: "a reader in a new table to see a key from the memory's earlier use",
    program: |code| Some(program(code.growth(), code.lookup(), &[(Buckets, true), (Key, false)])),
    arm64_twins: &[Plain(WRITER, Buckets), Independent(Buckets)],
    x86_64_twin: Hoisted(WRITER, Buckets),
};

pub const TESTS: &[Test] = &[
    MASK,
    CONTENTS,
    Test {
        name: "litmus-table-values",
        danger: "a reader in a new table to see a key without its value",
        program: |code| {
            let bad = [(Buckets, true), (Key, true), (Value, false)];
            Some(program(code.growth(), code.lookup(), &bad))
        },
        x86_64_twin: Hoisted(READER, Value),
        ..CONTENTS
    },
    Test {
        name: "litmus-table-tags",
        property: Property::Finds,
        danger: "a reader in a new table to see tags from the memory's earlier use",
        program: |code| {
            let bad = [(Buckets, true), (Tags, false)];
            code.has_tags().then(|| program(code.growth(), code.lookup(), &bad))
        },
        ..CONTENTS
    },
    Test {
        name: "litmus-growth-publishes",
        property: Property::Publishes,
        danger: "a hit in a new table to miss what its inserter wrote before",
        program: |code| {
            let reader = [code.lookup(), vec![Op::load(Data)]].concat();
            let bad = [(Buckets, true), (Key, true), (Data, false)];
            Some(program(then(Op::store(Data), &code.growth()), reader, &bad))
        },
        arm64_twins: &[Plain(WRITER, Buckets), Plain(READER, Key)],
        x86_64_twin: Hoisted(READER, Data),
    },
    Test {
        name: "litmus-fill",
        property: Property::RightValue,
        danger: "a reader to see a bucket's key without its value",
        program: |code| {
            Some(program(code.fill.clone(), code.stage(), &[(Key, true), (Value, false)]))
        },
        arm64_twins: &[Plain(READER, Key), Plain(WRITER, Key), Pair(Key, Value)],
        x86_64_twin: Hoisted(WRITER, Key),
    },
    Test {
        name: "litmus-fill-publishes",
        property: Property::Publishes,
        danger: "a hit to miss what its inserter wrote before",
        program: |code| {
            let reader = [code.stage(), vec![Op::load(Data)]].concat();
            Some(program(then(Op::store(Data), &code.fill), reader, &[(Key, true), (Data, false)]))
        },
        arm64_twins: &[Plain(READER, Key), Plain(WRITER, Key)],
        x86_64_twin: Hoisted(WRITER, Key),
    },
    Test {
        name: "litmus-round",
        property: Property::NoUseAfterFree,
        danger: "a thread that answered a round to load a table retired before it",
        program: |code| {
            let collector = vec![Op::store(Buckets), Op::at(Site::OPEN_ROUND, Round)];
            let reader = [code.answer.clone(), code.stage()].concat();
            code.is_marked().then(|| program(collector, reader, &[(Round, true), (Buckets, false)]))
        },
        arm64_twins: &[Plain(READER, Round), Plain(WRITER, Round)],
        x86_64_twin: Hoisted(WRITER, Round),
    },
    Test {
        name: "litmus-answer",
        property: Property::NoUseAfterFree,
        danger: "a lookup from before an answer to read what is written after the free",
        program: |code| {
            let collector = free_after(Op::at(Site::READ_ANSWER, Answer));
            let reader = [code.stage(), code.answer.clone()].concat();
            code.is_marked().then(|| program(collector, reader, &[(Answer, true), (Value, true)]))
        },
        arm64_twins: &[Plain(READER, Answer), Plain(WRITER, Answer)],
        x86_64_twin: Hoisted(READER, Answer),
    },
    Test {
        name: "litmus-mark",
        property: Property::NoUseAfterFree,
        danger: "a lookup that has lowered its mark to read what is written after the free",
        program: |code| {
            let collector = free_after(Op::at(Site::READ_MARK, Mark));
            code.is_marked()
                .then(|| program(collector, code.hit.clone(), &[(Mark, true), (Value, true)]))
        },
        arm64_twins: &[Plain(READER, Mark)],
        x86_64_twin: Hoisted(READER, Mark),
    },
];
