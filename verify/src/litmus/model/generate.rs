//! Random tests, in shapes that tell memory models apart.

use fastrand::Rng;

use super::{Access, Event, Fence, Litmus};
use crate::machine::decode::{Arch, Strength};

/// A ring of threads. Each begins on the word that its neighbour ends on, and one of the two
/// stores there, so whether the ring can close depends on the order that each thread keeps.
pub fn test(arch: Arch, random: &mut Rng) -> Litmus {
    let count = if random.u8(..5) == 0 { 3 } else { 2 };
    // For each word: whether the thread that ends on it stores, and whether the next one does.
    let links: Vec<_> = (0..count).map(|_| random.bool()).map(|is| (is, !is)).collect();
    let mut maker = Maker { arch, random, stores: 0, events: Vec::new() };
    let long = maker.random.usize(..count);
    let thread = |word: usize| {
        let next = (word + 1) % count;
        let (begins_by_storing, ends_by_storing) = (links[word].1, links[next].0);
        let can_pair = arch == Arch::Aarch64 && word < 2 && next < 2;
        if can_pair && !begins_by_storing && !ends_by_storing && maker.random.u8(..6) == 0 {
            return [0, 1]
                .map(|word| Event::Access(Access { opens_pair: word == 0, ..load(word) }))
                .into();
        }
        maker.access(word, begins_by_storing);
        if word == long && count == 2 {
            maker.detour();
        }
        maker.access(next, ends_by_storing);
        std::mem::take(&mut maker.events)
    };
    Litmus { arch, threads: (0..count).map(thread).collect() }
}

fn load(word: usize) -> Access {
    Access { word, stored: None, strength: Strength::Plain, after: vec![], opens_pair: false }
}

struct Maker<'a> {
    arch: Arch,
    random: &'a mut Rng,
    /// Each store has a value of its own.
    stores: u64,
    events: Vec<Event>,
}

impl Maker<'_> {
    /// Perhaps adds an access to any word, or a store to a spare word and a load that reads it back.
    fn detour(&mut self) {
        const SPARE: usize = 2;
        let (word, is_store) = (self.random.usize(..=SPARE), self.random.bool());
        match self.random.u8(..8) {
            0 => [true, false].into_iter().for_each(|is_store| self.access(SPARE, is_store)),
            1..5 => self.access(word, is_store),
            _ => {}
        }
    }

    /// Adds an access, and perhaps a fence before it.
    fn access(&mut self, word: usize, is_store: bool) {
        use Strength::{Acquire, Locked, Plain, Release, WeakAcquire};
        let (fences, strengths): (&[_], &[_]) = match (self.arch, is_store) {
            (Arch::X86_64, true) => (&[Fence::Full], &[Plain, Plain, Plain, Locked]),
            (Arch::X86_64, false) => (&[Fence::Full], &[Plain]),
            (Arch::Aarch64, true) => (&Fence::ALL, &[Plain, Plain, Release]),
            (Arch::Aarch64, false) => (&Fence::ALL, &[Plain, Plain, Plain, Acquire, WeakAcquire]),
        };
        if !self.events.is_empty() && self.random.u8(..2 + 2 * self.events.len() as u8) == 0 {
            self.events.push(Event::Fence(fences[self.random.usize(..fences.len())]));
        }
        let is_load =
            |&index: &usize| self.events[index].access().is_some_and(|each| each.stored.is_none());
        let loads = (0..self.events.len()).filter(is_load);
        let after = loads.filter(|_| self.arch == Arch::Aarch64 && self.random.bool()).collect();
        self.stores += u64::from(is_store);
        self.events.push(Event::Access(Access {
            stored: is_store.then_some(self.stores),
            strength: strengths[self.random.usize(..strengths.len())],
            after,
            ..load(word)
        }));
    }
}
