//! A few classes, every kind of change to them, and what must hold between any two changes.

use super::{FORWARD, new_runtime, word};
use crate::scenario::tally::{HITS, require};
use cache_core::Error;
use cache_core::dispatch::{Class, Runtime};
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Two methods that are only ever exchanged, and two that are only ever defined together.
const EXCHANGED: [usize; 2] = [1, 2];
const PAIRED: [usize; 2] = [3, 4];
const REPLACED: usize = 5;

pub struct Family {
    runtime: Runtime,
    /// `middle` moves between them.
    roots: [Class; 2],
    middle: Class,
    leaf: Class,
    /// Relaxed: versions need only differ.
    version: AtomicUsize,
}

/// Each leaves the family as `check` wants it.
pub const CHANGES: &[fn(&Family)] = &[
    |it| _ = it.runtime.send(&it.leaf, it.fresh()),
    |it| {
        let [first, second] = EXCHANGED.map(|selector| (&it.roots[0], word(selector)));
        it.runtime.exchange(first, second).unwrap();
    },
    |it| {
        let version = it.fresh();
        let methods = [word(PAIRED[0]), version, word(PAIRED[1])].map(|name| (name, version));
        it.runtime.attach_category(&it.middle, methods).unwrap();
    },
    |it| _ = it.runtime.replace_method(&it.roots[0], word(REPLACED), it.fresh()).unwrap(),
    |it| it.runtime.set_superclass(&it.middle, Some(&it.roots[1])).unwrap(),
    |it| it.runtime.set_superclass(&it.middle, Some(&it.roots[0])).unwrap(),
    |it| it.runtime.flush_all(),
    |it| {
        let define = |runtime: &Runtime, class: &Class| {
            runtime.add_method(class, word(REPLACED), word(1)).unwrap();
        };
        let guest = it.runtime.new_class_with("Guest", Some(&it.middle), define).unwrap();
        it.runtime.make_constant(&guest).unwrap();
        it.runtime.destroy(guest).unwrap();
    },
];

impl Family {
    pub fn new() -> Self {
        let runtime = new_runtime();
        let class = |name, superclass| runtime.new_class(name, superclass).unwrap();
        let roots = [class("First", None), class("Second", None)];
        let middle = class("Middle", Some(&roots[0]));
        let leaf = class("Leaf", Some(&middle));
        runtime.attach_category(&roots[0], EXCHANGED.map(|it| (word(it), word(it)))).unwrap();
        Self { runtime, roots, middle, leaf, version: AtomicUsize::new(REPLACED + 1) }
    }

    /// Sends everything to every class, and holds each answer to the classes' own methods.
    pub fn check(&self) {
        // Read before any lock is taken, which would let the runtime put things right.
        let cached: Vec<_> =
            self.sends().map(|(class, it)| self.runtime.cached(&class, it)).collect();
        for ((class, selector), cached) in self.sends().zip(cached) {
            let (right, sent) =
                (self.search(&class, selector), self.runtime.send(&class, selector));
            let wrong = cached.into_iter().chain([sent]).find(|&method| method != right);
            require!(
                wrong.is_none(),
                Fresh,
                "{class:?} gave {wrong:?} for {selector}, not {right}."
            );
            HITS.add(cached.is_some().into());
        }
        let own = |class, selector| self.runtime.own_method(class, word(selector));
        let [first, second] = EXCHANGED.map(|selector| own(&self.roots[0], selector));
        require!(first != second, RightValue, "Only half of an exchange was made.");
        let [first, second] = PAIRED.map(|selector| own(&self.middle, selector));
        require!(first == second, RightValue, "Only part of a category was attached.");

        let parent = self.runtime.superclass(&self.middle).expect("it is always under a root");
        let cycle = self.runtime.set_superclass(&parent, Some(&self.leaf));
        require!(cycle == Err(Error::SuperclassCycle), Terminates, "A cycle gave {cycle:?}.");
    }

    pub fn change_every_way(&self) {
        for change in CHANGES {
            change(self);
            self.check();
        }
    }

    fn fresh(&self) -> NonZeroUsize {
        word(self.version.fetch_add(1, Relaxed))
    }

    fn sends(&self) -> impl Iterator<Item = (Class, NonZeroUsize)> {
        let classes = self.roots.iter().chain([&self.middle, &self.leaf]).cloned();
        let classes = classes.chain(self.leaf.metaclass());
        classes
            .flat_map(|class| (1..=REPLACED).map(move |selector| (class.clone(), word(selector))))
    }

    fn search(&self, class: &Class, selector: NonZeroUsize) -> NonZeroUsize {
        std::iter::successors(Some(class.clone()), |class| self.runtime.superclass(class))
            .find_map(|class| self.runtime.own_method(&class, selector))
            .unwrap_or(FORWARD)
    }
}
