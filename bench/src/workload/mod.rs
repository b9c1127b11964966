//! What is looked up, in which tables, and in what order.

pub mod recording;
pub mod uniform;

use crate::maps::Word;

#[derive(Clone, Copy)]
pub struct Lookup {
    pub table: usize,
    pub key: Word,
    /// The right answer; 0 for a miss.
    pub value: usize,
}

pub struct Order {
    /// Refills the processor's caches after another contender's turn. It differs from `timed`,
    /// so the branch predictor learns nothing of what is to come.
    pub warm_up: Vec<Lookup>,
    pub timed: Vec<Lookup>,
}

pub fn word(number: usize) -> Word {
    Word::new(number).expect("keys and values are not zero")
}
