//! One table, whose keys are looked up in a uniformly random order.

use super::{Lookup, Order, word};
use crate::maps::{Entry, Word};
use fastrand::Rng;
use std::collections::HashSet;
use std::fmt;

/// Far more outcomes than a branch predictor can memorise.
const LONG_ORDER: usize = 1 << 18;
/// For more keys than that, where each lookup waits for memory and a long order would take minutes.
const SHORT_ORDER: usize = 1 << 16;
const FIRST_ADDRESS: usize = 0x5581_3c40_7000;

#[derive(Clone, Copy)]
pub enum Spacing {
    Apart(usize),
    /// They differ only in their highest bits, but for the sign.
    High,
    Random,
}

pub const SPACINGS: [Spacing; 6] = [
    Spacing::Apart(1),
    Spacing::Apart(16),
    Spacing::Apart(64),
    Spacing::Apart(4096),
    Spacing::High,
    Spacing::Random,
];

impl fmt::Display for Spacing {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Apart(stride) => write!(formatter, "{stride} apart"),
            Self::High => formatter.write_str("high bits"),
            Self::Random => formatter.write_str("random"),
        }
    }
}

#[inline(always)]
pub fn value_of(key: Word) -> usize {
    key.get() + 1
}

pub struct Keys {
    pub present: Vec<Entry>,
    /// As many again, from the same series.
    pub absent: Vec<Entry>,
}

impl Keys {
    pub fn new(count: usize, spacing: Spacing) -> Self {
        let mut random = Rng::with_seed(1);
        let mut seen = HashSet::new();
        let mut present: Vec<Entry> = (0..)
            .filter_map(|index| match spacing {
                Spacing::Apart(stride) => Some(FIRST_ADDRESS + index * stride),
                Spacing::High => Some((index + 1) << (2 * count).leading_zeros() >> 1),
                Spacing::Random => Some(random.usize(2..1 << 47)).filter(|&key| seen.insert(key)),
            })
            .map(|key| (word(key), word(value_of(word(key)))))
            .take(2 * count)
            .collect();
        let absent = present.split_off(count);
        Self { present, absent }
    }

    pub fn hits(&self) -> Order {
        draw(&self.present, Word::get)
    }

    pub fn misses(&self) -> Order {
        draw(&self.absent, |_| 0)
    }
}

fn draw(entries: &[Entry], answer: fn(Word) -> usize) -> Order {
    let mut random = Rng::with_seed(2);
    let mut lookups = |count| {
        (0..count)
            .map(|_| entries[random.usize(..entries.len())])
            .map(|(key, value)| Lookup { table: 0, key, value: answer(value) })
            .collect()
    };
    let length = if entries.len() > LONG_ORDER { SHORT_ORDER } else { LONG_ORDER };
    Order { warm_up: lookups(length / 2), timed: lookups(length) }
}
