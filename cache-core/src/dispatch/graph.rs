//! The classes, their methods and who inherits from whom. The writers' lock guards it all.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use super::initialize::Initialization;
use crate::error::Error;
use crate::layout::Layout;
use crate::reclaim::Platform;
use crate::table::{Constant, RawCache};

pub type Id = u64;

type WithFallback<P, L> = (Constant<P>, Option<RawClass<P, L>>);

/// What a send needs of a class without the lock.
pub struct Node<P: Platform, L: Layout> {
    /// The class's cache.
    pub cache: RawCache<P, L>,
    /// Its metaclass, unless it is one.
    pub metaclass: Option<RawClass<P, L>>,
    pub(super) constant: OnceLock<WithFallback<P, L>>,
    pub(super) name: Box<str>,
    pub(super) id: Id,
}

/// A handle on a class.
pub type RawClass<P, L> = Arc<Node<P, L>>;

impl<P: Platform, L: Layout> Node<P, L> {
    /// The cached method, or 0.
    #[inline(always)]
    pub fn cached(&self, selector: usize) -> usize {
        match self.cache.get(selector) {
            0 => self.cached_ahead_of_time(selector),
            method => method,
        }
    }

    #[inline(never)]
    fn cached_ahead_of_time(&self, selector: usize) -> usize {
        let Some((constant, fallback)) = self.constant.get() else { return 0 };
        constant.get(selector, || fallback.as_ref().map_or(0, |class| class.cached(selector)))
    }

    /// Whether a miss here goes on in the superclass's cache.
    pub(super) fn falls_back(&self) -> bool {
        matches!(self.constant.get(), Some((constant, Some(_))) if !constant.is_erased())
    }

    /// Whether this class keeps `other` alive, through metaclasses and fallbacks old or new.
    pub(super) fn holds(&self, other: &Self) -> bool {
        let (mut unvisited, mut seen) = (vec![self], BTreeSet::new());
        while let Some(node) = unvisited.pop() {
            if seen.insert(node.id) {
                let fallback = node.constant.get().and_then(|(_, fallback)| fallback.as_deref());
                unvisited.extend(node.metaclass.as_deref().into_iter().chain(fallback));
            }
        }
        seen.contains(&other.id)
    }

    pub(super) fn erase(&self, guard: &mut P::Guard) {
        if let Some((constant, _)) = self.constant.get() {
            constant.erase();
        }
        self.cache.clear_locked(guard);
    }
}

pub struct Entry<P: Platform, L: Layout, I> {
    pub node: RawClass<P, L>,
    pub methods: HashMap<usize, usize>,
    pub initialization: Initialization<I>,
    /// The class itself, or the one whose metaclass it is.
    pub ordinary: Id,
    pub superclass: Option<Id>,
    pub subclasses: BTreeSet<Id>,
    /// The subclasses at or below which something may be cached. An erasure visits only these, so
    /// the fills that it undoes have paid for it.
    filled_subclasses: BTreeSet<Id>,
}

/// Ordered collections keep every walk repeatable, which the model checkers need.
pub struct Graph<P: Platform, L: Layout, I> {
    pub entries: BTreeMap<Id, Entry<P, L, I>>,
}

impl<P: Platform, L: Layout, I> Graph<P, L, I> {
    pub fn entry(&mut self, class: &RawClass<P, L>) -> Result<&mut Entry<P, L, I>, Error> {
        let entry = self.entries.get_mut(&class.id);
        entry.filter(|entry| Arc::ptr_eq(&entry.node, class)).ok_or(Error::UnknownClass)
    }

    /// The ids of an ordinary class and of its metaclass.
    pub fn pair(&mut self, class: &RawClass<P, L>) -> Result<(Id, Id), Error> {
        self.entry(class)?;
        Ok((class.id, class.metaclass.as_ref().ok_or(Error::Metaclass)?.id))
    }

    pub fn add(&mut self, node: &RawClass<P, L>, ordinary: Id, initialization: Initialization<I>) {
        let entry = Entry {
            node: Arc::clone(node),
            methods: HashMap::new(),
            initialization,
            ordinary,
            superclass: None,
            subclasses: BTreeSet::new(),
            filled_subclasses: BTreeSet::new(),
        };
        self.entries.insert(node.id, entry);
    }

    /// Puts a class under another, and its metaclass under the other's. A root's metaclass
    /// inherits from the root itself.
    pub fn link_pair(&mut self, (class, metaclass): (Id, Id), parents: Option<(Id, Id)>) {
        self.link(class, parents.map(|(class, _)| class));
        self.link(metaclass, Some(parents.map_or(class, |(_, metaclass)| metaclass)));
    }

    /// The caller then erases the class's family, unless that has cached nothing.
    pub fn link(&mut self, class: Id, superclass: Option<Id>) {
        if let Some(before) = std::mem::replace(&mut self.at(class).superclass, superclass) {
            self.at(before).subclasses.remove(&class);
            self.at(before).filled_subclasses.remove(&class);
        }
        if let Some(superclass) = superclass {
            self.at(superclass).subclasses.insert(class);
        }
    }

    pub fn at(&mut self, id: Id) -> &mut Entry<P, L, I> {
        self.entries.get_mut(&id).expect("links name live classes")
    }

    /// The class, then each superclass in turn.
    pub fn ancestry(&self, class: Id) -> impl Iterator<Item = &Entry<P, L, I>> {
        std::iter::successors(self.entries.get(&class), |entry| {
            self.entries.get(&entry.superclass?)
        })
    }

    /// Call it before anything is cached in `class`.
    pub fn note_fill(&mut self, mut class: Id) {
        while let Some(superclass) = self.at(class).superclass
            && self.at(superclass).filled_subclasses.insert(class)
        {
            class = superclass;
        }
    }

    /// Erases the caches of a class and of all that inherit from it.
    pub fn erase_family(&mut self, guard: &mut P::Guard, class: Id) {
        let mut family = vec![class];
        while let Some(member) = family.pop() {
            let entry = self.at(member);
            entry.node.erase(guard);
            family.extend(std::mem::take(&mut entry.filled_subclasses));
        }
    }

    pub fn erase_all(&self, guard: &mut P::Guard) {
        self.entries.values().for_each(|entry| entry.node.erase(guard));
    }
}
