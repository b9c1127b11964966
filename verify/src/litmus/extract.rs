//! Takes the shared accesses out of machine code, with their order, strength and dependencies.
//!
//! An access is known by what it does, not by where it stands, so that code in the wrong order
//! makes a test in the wrong order.

use std::collections::BTreeSet;

use cache_core::seam::{Record, Shape};

use super::program::{Access, Op, Place};
use crate::machine::code::{Addresses, Code};
use crate::machine::decode::{self, Direction, Flow, Instruction};
use crate::machine::symbolic::{Address, State, Symbol, Value};

/// Far more instructions than the paths through a reader or a writer have between them.
const BUDGET: usize = 20_000;

/// An access on one path, with what is known of its address and of the data that it stores.
struct Seen {
    at: u64,
    access: decode::Access,
    address: Address,
    data: Vec<Value>,
}

impl Seen {
    fn is_load(&self) -> bool {
        self.access.direction == Direction::Load
    }
}

/// One way through some code.
struct Path {
    instructions: Vec<Instruction>,
    /// Its accesses, but for those to the stack.
    seen: Vec<Seen>,
}

impl Path {
    fn new(code: &impl Code, instructions: Vec<Instruction>) -> Self {
        let stack = Symbol::Input(code.arch().stack_pointer());
        let mut state = State::default();
        let mut seen = Vec::new();
        for instruction in &instructions {
            if let Some(access) = instruction.access {
                let data = instruction.reads.iter().map(|register| state.value(register)).collect();
                seen.push(Seen {
                    at: instruction.address,
                    access,
                    address: state.address(&access),
                    data,
                });
            }
            state.run(instruction);
        }
        seen.retain(|seen| seen.address.base != stack);
        Self { instructions, seen }
    }

    /// The fences, and the accesses at the addresses that `places` names.
    fn ops(&self, places: &[(u64, Place)]) -> Vec<Op> {
        let named = |wanted: BTreeSet<u64>| {
            places.iter().filter(move |(at, _)| wanted.contains(at)).map(|&(_, place)| place)
        };
        let mut ops = Vec::new();
        for instruction in &self.instructions {
            ops.extend(instruction.is_fence.then(|| Op::Fence(instruction.text.clone())));
            let Some(seen) = self.seen.iter().find(|seen| seen.at == instruction.address) else {
                continue;
            };
            // The halves of an `ldp` or `stp` are as unordered as two plain accesses.
            ops.extend(named([seen.at].into()).map(|place| {
                Op::Access(Access {
                    place,
                    is_store: !seen.is_load(),
                    strength: seen.access.strength,
                    after: named(seen.address.sources.clone()).collect(),
                    with: None,
                })
            }));
        }
        ops
    }
}

/// Each path from `start` to `end` or a return that repeats no instruction and calls nothing.
/// In a writer, a call is a panic.
fn paths(code: &impl Code, start: u64, end: Option<u64>) -> Result<Vec<Path>, String> {
    let mut paths = Vec::new();
    let mut waiting = vec![(start, Vec::<Instruction>::new())];
    for _ in 0..BUDGET {
        let Some((address, mut so_far)) = waiting.pop() else { return Ok(paths) };
        if Some(address) == end {
            paths.push(Path::new(code, so_far));
        } else if so_far.iter().all(|earlier| earlier.address != address) {
            let instruction = code.instruction(address)?;
            so_far.push(instruction.clone());
            match instruction.flow {
                Flow::Return => paths.push(Path::new(code, so_far)),
                Flow::Call(_) => {}
                _ => waiting.extend(
                    instruction.successors().into_iter().map(|next| (next, so_far.clone())),
                ),
            }
        }
    }
    Err(format!("the code at {start:#x} has too many paths"))
}

/// What `places` makes of each path that it recognises, of which there must be one.
fn variants(
    paths: Vec<Path>,
    what: impl Fn() -> String,
    places: impl Fn(&[Seen]) -> Option<Vec<(u64, Place)>>,
) -> Result<Vec<Vec<Op>>, String> {
    let found: Vec<_> =
        paths.iter().filter_map(|path| Some(path.ops(&places(&path.seen)?))).collect();
    if found.is_empty() {
        return Err(format!("cannot make out {} (is the build unoptimised?)", what()));
    }
    Ok(found)
}

pub fn mask_load(code: &impl Code, record: &Record) -> Result<Vec<Vec<Op>>, String> {
    let range = record.protected();
    let what = || format!("the mask's load at {:#x}", range.start);
    variants(paths(code, range.start, Some(range.end))?, what, |seen| {
        Some(vec![(seen.first()?.at, Place::Mask)])
    })
}

/// The load of the word that a function's first argument points to, on the way to `end`.
pub fn mask_in_function(code: &impl Code, function: u64, end: u64) -> Result<Vec<Vec<Op>>, String> {
    let header = Symbol::Input(code.arch().arguments()[0]);
    let what = || format!("the mask's load in the function at {function:#x}");
    variants(paths(code, function, Some(end))?, what, |seen| {
        let load =
            seen.iter().find(|seen| (seen.address.base, seen.address.constant) == (header, 0))?;
        Some(vec![(load.at, Place::Mask)])
    })
}

/// A stage's hits: the loads of the pointer, tags, key and value.
pub fn hits(code: &impl Code, record: &Record, shape: Shape) -> Result<Vec<Vec<Op>>, String> {
    let key_to_value = shape.value_offset() as i64 - shape.key_offset() as i64;
    let is_bucket = |key: &Seen, value: &Seen| match (&key.address, &value.address) {
        _ if key.at == value.at => key.access.pair,
        (key, value) => {
            (key.base, key.index) == (value.base, value.index)
                && value.constant.wrapping_sub(key.constant) == key_to_value
        }
    };
    let range = record.protected();
    let what = || format!("a hit in the reader at {:#x}", range.start);
    variants(paths(code, range.start, Some(record.whole().end))?, what, |seen| {
        let inside: Vec<_> = seen.iter().filter(|seen| range.contains(&seen.at)).collect();
        let (pointer, table) = inside.split_first()?;
        let mut pairs = table.iter().flat_map(|key| table.iter().map(move |value| (key, value)));
        let (key, value) = pairs.rfind(|(key, value)| is_bucket(key, value))?;
        let mut places =
            vec![(pointer.at, Place::Buckets), (key.at, Place::Key), (value.at, Place::Value)];
        let tags = table.first().filter(|first| first.at != key.at && first.at != value.at);
        places.extend(tags.map(|tags| (tags.at, Place::Tags)));
        Some(places)
    })
}

/// A function that stores its third argument to the first of `places`, and its fourth to any second.
pub fn stores(code: &impl Code, function: u64, places: &[Place]) -> Result<Vec<Vec<Op>>, String> {
    let what = || format!("the stores of the writer at {function:#x}");
    variants(paths(code, function, None)?, what, |seen| {
        let store_of = |(&argument, &place)| {
            let is_argument = |value: &Value| value.symbol == Symbol::Input(argument);
            let store =
                seen.iter().find(|seen| !seen.is_load() && seen.data.iter().any(is_argument))?;
            Some((store.at, place))
        };
        code.arch().arguments()[2..].iter().zip(places).map(store_of).collect()
    })
}

/// The handler's one store, and the load that its data comes from.
pub fn answer(code: &impl Code, function: u64) -> Result<Vec<Vec<Op>>, String> {
    let what = || format!("the handler's answer at {function:#x}");
    variants(paths(code, function, None)?, what, |seen| {
        let store = seen.iter().find(|seen| !seen.is_load())?;
        let feeds = |load: &&Seen| store.data.iter().any(|value| value.sources.contains(&load.at));
        Some(vec![(seen.iter().find(feeds)?.at, Place::Round), (store.at, Place::Answer)])
    })
}
