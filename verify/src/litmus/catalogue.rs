//! The litmus tests, each put together from pieces of the built program.

use cache_core::seam::{MaskPlace, Shape, Site, Stage};
use suite_common::report::Property;

use super::program::Place::{Answer, Buckets, Data, Key, Mark, Mask, Round, Tags, Value};
use super::program::Weakening::{Hoisted, Independent, Pair, Plain};
use super::program::{Op, Place, Program, READER, WRITER, Weakening};
use super::{extract, writers};
use crate::machine::code::Addresses;
use crate::machine::image::Image;

/// One profile's code, by one path through each piece.
pub struct Pieces {
    /// Empty where the mask is packed with the pointer.
    mask: Vec<Op>,
    hit: Vec<Op>,
    publish: Vec<Op>,
    fill: Vec<Op>,
    answer: Vec<Op>,
}

impl Pieces {
    /// Every different combination in the program, over all copies of the profile's readers.
    pub fn all(image: &Image, profile: &str, shape: Shape) -> Result<Vec<Self>, String> {
        let has_own_mask = shape.mask == MaskPlace::Own;
        let (mut masks, mut hits) = (if has_own_mask { vec![] } else { vec![vec![]] }, vec![]);
        for record in image.records.iter().filter(|record| record.serves(shape)) {
            if record.probes() {
                let lowering = record.is_marked.then(|| Op::at(Site::LOWER_MARK, Mark));
                let found = extract::hits(image, record, shape)?.into_iter();
                hits.extend(found.map(|hit| hit.into_iter().chain(lowering.clone()).collect()));
            } else if record.stage == Stage::Mask && has_own_mask {
                masks.extend(extract::mask_load(image, record)?);
            }
        }
        let writers = writers::find(image, profile)?;
        let published: &[Place] = if has_own_mask { &[Buckets, Mask] } else { &[Buckets] };
        let choices = [
            masks,
            hits,
            extract::stores(image, writers.publish, published)?,
            extract::stores(image, writers.fill, &[Key, Value])?,
            extract::answer(image, writers.answer)?,
        ];
        let mut combinations = vec![vec![]];
        for choice in choices.map(super::distinct) {
            let extend = |so_far: &Vec<_>| {
                choice.iter().map(|ops| [so_far, &[ops.clone()][..]].concat()).collect::<Vec<_>>()
            };
            combinations = combinations.iter().flat_map(extend).collect();
        }
        if combinations.is_empty() {
            return Err(format!("the program has no reader for {profile}"));
        }
        let pieces = combinations.into_iter().filter_map(|pieces| pieces.try_into().ok());
        Ok(pieces
            .map(|[mask, hit, publish, fill, answer]: [_; 5]| Self {
                mask,
                hit,
                publish,
                fill,
                answer,
            })
            .collect())
    }

    /// The mask's load and the stage. The compiled code between can only add order.
    fn lookup(&self) -> Vec<Op> {
        [self.mask.clone(), self.stage()].concat()
    }

    /// The stage alone, as after a signal that came once the mask was loaded.
    fn stage(&self) -> Vec<Op> {
        self.hit.iter().filter(|op| !op.touches(Mark)).cloned().collect()
    }

    fn is_marked(&self) -> bool {
        self.hit.iter().any(|op| op.touches(Mark))
    }

    fn has_tags(&self) -> bool {
        self.hit.iter().any(|op| op.touches(Tags))
    }

    /// A new table's plain stores, and its publication.
    fn growth(&self) -> Vec<Op> {
        [&[Value, Key, Tags].map(Op::store)[..], &self.publish].concat()
    }
}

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
