//! One class or metaclass: what a send reads without the lock, and its place in the graph.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::cache::ClassCache;
use super::links::{Link, List, Number, Pointer, Ref};
use super::methods::Methods;
use super::progress::Progress;
use crate::reclaim::Platform;
use crate::table::Constant;

/// A handle on a class.
pub type RawClass<P, C> = Arc<Node<P, C>>;

/// A class that its runtime keeps alive. It is good until the lock is let go.
pub type Member<P, C> = Ref<Node<P, C>>;

/// A class. All that follows `constant` needs the writers' lock, and a class not yet destroyed.
pub struct Node<P: Platform, C: ClassCache<P>> {
    /// The class's cache.
    pub cache: C,
    /// Its metaclass, unless it is one.
    pub metaclass: Option<RawClass<P, C>>,
    pub(super) name: Box<str>,
    /// Owned, and set at most once.
    constant: AtomicPtr<ConstantPart<P, C>>,

    /// The id of its runtime, or 0 once it is destroyed.
    pub(super) runtime: Number,
    pub(super) methods: Methods,
    pub(super) progress: Progress,
    /// An ordinary class's superclass. A metaclass's follows from it, so one store moves both.
    pub(super) parent: Pointer<Self>,
    /// A metaclass's ordinary class.
    pub(super) instance: Pointer<Self>,
    pub(super) erasures: Number,
    /// How often it has been moved while it had no subclass.
    pub(super) moves: Number,
    /// A class further along the chain of fallbacks, which that chain keeps alive.
    shortcut: Pointer<Self>,

    pub(super) subclasses: Pointer<Self>,
    pub(super) watched_subclasses: Pointer<Self>,
    pub(super) links: [Link<Self>; 4],
}

pub struct ConstantPart<P: Platform, C: ClassCache<P>> {
    pub table: Constant<P>,
    pub fallback: Option<RawClass<P, C>>,
}

impl<P: Platform, C: ClassCache<P>> Node<P, C> {
    /// A runtime's ordinary classes.
    pub(super) const CLASSES: List<Self> = List(|node| &node.links[0]);
    /// The ordinary classes directly under one.
    pub(super) const SUBCLASSES: List<Self> = List(|node| &node.links[1]);
    /// The classes directly under one, at or below which something may be cached.
    pub(super) const WATCHED: List<Self> = List(|node| &node.links[2]);
    /// A runtime's classes in which something may be cached.
    pub(super) const FILLED: List<Self> = List(|node| &node.links[3]);

    pub(super) fn new(name: String, id: usize, metaclass: Option<RawClass<P, C>>) -> Arc<Self> {
        Arc::new(Self {
            // A multiple of 16, as a class's address would be.
            cache: C::for_class(id * 16),
            metaclass,
            name: name.into(),
            constant: AtomicPtr::new(ptr::null_mut()),
            runtime: Number::new(0),
            methods: Methods::new(),
            progress: Progress::done(),
            parent: Pointer::none(),
            instance: Pointer::none(),
            erasures: Number::new(0),
            moves: Number::new(0),
            shortcut: Pointer::none(),
            subclasses: Pointer::none(),
            watched_subclasses: Pointer::none(),
            links: [const { Link::new() }; 4],
        })
    }

    /// The cached method, or 0.
    #[inline(always)]
    pub fn cached(&self, selector: usize) -> usize {
        match self.cache.cached(selector) {
            0 => self.cached_ahead_of_time(selector),
            method => method,
        }
    }

    /// Only this class is asked again whether it was erased. Whatever erases a fallback erases
    /// its subclasses in the same hold of the lock, and so before any later fill.
    #[inline(never)]
    fn cached_ahead_of_time(&self, selector: usize) -> usize {
        let Some(constant) = self.constant() else { return 0 };
        constant.table.get(selector, || {
            let mut next = constant.fallback.as_deref();
            while let Some(class) = next.take() {
                let method = match (class.cache.cached(selector), class.constant()) {
                    (0, Some(constant)) => constant.table.get(selector, || {
                        next = constant.fallback.as_deref();
                        0
                    }),
                    (method, _) => method,
                };
                if method != 0 {
                    return method;
                }
            }
            0
        })
    }

    pub(super) fn constant(&self) -> Option<&ConstantPart<P, C>> {
        // SAFETY: it lives as long as the class. Acquire, with `set_constant`: it is whole.
        unsafe { self.constant.load(Acquire).as_ref() }
    }

    /// The class has had none before.
    pub(super) fn set_constant(&self, _: &P::Guard, constant: Box<ConstantPart<P, C>>) {
        let fallback = constant.fallback.as_ref().map(Arc::as_ptr);
        // Release, with `constant`.
        self.constant.store(Box::into_raw(constant), Release);
        // SAFETY: the class now holds its fallback for good.
        self.shortcut.set(fallback.map(|fallback| unsafe { Ref::new(fallback) }));
    }

    /// Whether a miss here goes on in the superclass's cache.
    pub(super) fn falls_back(&self) -> bool {
        self.constant().is_some_and(|it| it.fallback.is_some() && !it.table.is_erased())
    }

    pub(super) fn erase(&self, guard: &mut P::Guard) {
        self.erasures.increment();
        if let Some(constant) = self.constant() {
            constant.table.erase();
        }
        self.cache.erase(guard);
    }

    fn take_constant(&mut self) -> Option<Box<ConstantPart<P, C>>> {
        let constant = std::mem::take(self.constant.get_mut());
        // SAFETY: it came from a box, and the class has just given it up.
        (!constant.is_null()).then(|| unsafe { Box::from_raw(constant) })
    }
}

impl<P: Platform, C: ClassCache<P>> Drop for Node<P, C> {
    /// Lets go of a chain of fallbacks in a loop, since it may be longer than the stack is deep.
    fn drop(&mut self) {
        let mut constant = self.take_constant();
        while let Some(mut fallback) = constant.and_then(|it| Arc::into_inner(it.fallback?)) {
            constant = fallback.take_constant();
        }
    }
}

impl<P: Platform, C: ClassCache<P>> Member<P, C> {
    pub(super) fn handle(self) -> RawClass<P, C> {
        // SAFETY: every member comes from `Arc::as_ptr` or `into_raw`, and is alive.
        unsafe {
            Arc::increment_strong_count(self.as_ptr());
            Arc::from_raw(self.as_ptr())
        }
    }

    pub(super) fn meta(self) -> Option<Self> {
        // SAFETY: a class holds its metaclass.
        self.metaclass.as_ref().map(|metaclass| unsafe { Ref::new(Arc::as_ptr(metaclass)) })
    }

    /// The class itself, and its metaclass if it has one.
    pub(super) fn pair(self) -> impl Iterator<Item = Self> {
        std::iter::once(self).chain(self.meta())
    }

    /// The class itself, or the one whose metaclass it is.
    pub(super) fn ordinary(self) -> Self {
        self.instance.get().unwrap_or(self)
    }

    /// A metaclass inherits from its class's superclass's, and a root's from the root itself.
    pub(super) fn superclass(self) -> Option<Self> {
        match self.instance.get() {
            None => self.parent.get(),
            Some(class) => class.parent.get().map_or(Some(class), Self::meta),
        }
    }

    /// The class, then each superclass in turn.
    pub(super) fn ancestry(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |class| class.superclass())
    }

    /// An ordinary class, and all the ordinary classes under it.
    pub(super) fn family(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), move |class| {
            let mut within = class.ancestry().take_while(|&above| above != self);
            class.subclasses.get().or_else(|| within.find_map(|it| Node::SUBCLASSES.after(it)))
        })
    }

    /// The superclass, unless holding it would close a cycle of handles, which would never be
    /// freed. A root holds its metaclass, and an erased constant still holds its old fallback.
    pub(super) fn possible_fallback(self) -> Option<Self> {
        let is_alike = |other: &Self| other.metaclass.is_some() == self.metaclass.is_some();
        self.superclass().filter(is_alike).filter(|superclass| superclass.last_fallback() != self)
    }

    /// Each call halves the path that it took, as in a union-find.
    fn last_fallback(mut self) -> Self {
        while let Some(next) = self.shortcut.get() {
            let further = next.shortcut.get().unwrap_or(next);
            self.shortcut.set(Some(further));
            self = further;
        }
        self
    }
}
