//! Bugs planted in the models.

mod logic;
mod order;
mod planted;
mod reclamation;

pub use planted::Planted;

pub fn planted() -> impl Iterator<Item = &'static Planted> {
    [order::MUTANTS, reclamation::MUTANTS, logic::MUTANTS].into_iter().flatten()
}
