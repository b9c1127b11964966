//! A runtime's classes, and who inherits from whom. The writers' lock guards it all.
//!
//! 1. Nothing here allocates, frees or runs a user's code. Callers do that outside the lock.
//! 2. The child of a `fork` may inherit any prefix of a change. The facts are the chain of
//!    classes, their parents and their methods. One store changes each, or else `edits` holds
//!    the rest of the change. All other links follow from the facts, and the child makes them
//!    anew if it finds `is_changing` set.
//! 3. Caches are erased before the facts change, so no prefix leaves a stale entry.
//! 4. A class with anything cached is in `filled`, and it and its ancestors are watched. An
//!    erasure visits only such classes, so the fills that it undoes have paid for it.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::cache::ClassCache;
use super::links::{Number, Pointer, Ref};
use super::node::{Member, Node, RawClass};
use crate::error::Error;
use crate::reclaim::Platform;

/// It is boxed, since classes point at the heads of its lists.
pub struct Graph<P: Platform, C: ClassCache<P>> {
    id: usize,
    /// It owns a handle on each.
    classes: Pointer<Node<P, C>>,
    watched_roots: Pointer<Node<P, C>>,
    filled: Pointer<Node<P, C>>,
    /// One more than the number of times that a class with subclasses has been moved.
    pub moves: Number,
    is_changing: Number,
    /// The first of `edit_count` edits that are being made.
    edits: Pointer<Edit<P, C>>,
    edit_count: Number,
}

/// Defines or replaces a method.
pub struct Edit<P: Platform, C: ClassCache<P>> {
    pub class: Member<P, C>,
    pub selector: usize,
    pub method: usize,
}

/// A graph, and the lock.
pub struct Locked<'a, P: Platform, C: ClassCache<P>> {
    pub graph: &'a Graph<P, C>,
    pub guard: P::Guard,
}

impl<P: Platform, C: ClassCache<P>> Graph<P, C> {
    pub fn new() -> Box<Self> {
        // Relaxed: ids need only differ.
        static NEXT_ID: AtomicUsize = AtomicUsize::new(1);
        Box::new(Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            classes: Pointer::none(),
            watched_roots: Pointer::none(),
            filled: Pointer::none(),
            moves: Number::new(1),
            is_changing: Number::new(0),
            edits: Pointer::none(),
            edit_count: Number::new(0),
        })
    }

    pub fn lock(&self) -> Locked<'_, P, C> {
        self.under(P::lock())
    }

    pub fn under(&self, guard: P::Guard) -> Locked<'_, P, C> {
        let mut locked = Locked { graph: self, guard };
        if self.is_changing.get() != 0 {
            locked.recover();
        }
        locked
    }

    /// Gives up the handle on one class after another. The graph is of no use afterwards.
    pub fn dismantle(&mut self) -> impl Iterator<Item = RawClass<P, C>> {
        let classes = Node::CLASSES.items(&self.classes);
        self.classes.set(None);
        // SAFETY: the chain owned it. Its successor has been read already.
        classes.map(|class| unsafe { Arc::from_raw(class.as_ptr()) })
    }
}

impl<P: Platform, C: ClassCache<P>> Locked<'_, P, C> {
    pub fn member(&self, class: &RawClass<P, C>) -> Result<Member<P, C>, Error> {
        // SAFETY: the graph keeps its classes alive, and only the lock's holder removes one.
        let member = || unsafe { Ref::new(Arc::as_ptr(class)) };
        (class.runtime.get() == self.graph.id).then(member).ok_or(Error::UnknownClass)
    }

    /// As `member`, for what only an ordinary class can do.
    pub fn ordinary(&self, class: &RawClass<P, C>) -> Result<Member<P, C>, Error> {
        Some(self.member(class)?).filter(|it| it.metaclass.is_some()).ok_or(Error::Metaclass)
    }

    /// Adds a new ordinary class, with its metaclass.
    pub fn add(&mut self, class: &RawClass<P, C>, parent: Option<Member<P, C>>) {
        // SAFETY: the chain of classes takes this handle over.
        let class = unsafe { Ref::new(Arc::into_raw(Arc::clone(class))) };
        class.meta().inspect(|metaclass| metaclass.instance.set(Some(class)));
        class.pair().for_each(|member| member.runtime.set(self.graph.id));
        class.parent.set(parent);
        self.changing(|locked| {
            // SAFETY: the graph is boxed, and a class leaves every list before it is dropped.
            unsafe { Node::CLASSES.push(&locked.graph.classes, class) };
            Self::join_siblings(class);
        });
    }

    /// Removes an ordinary class that has no subclass, and gives the graph's handle on it.
    pub fn remove(&mut self, class: Member<P, C>) -> RawClass<P, C> {
        self.changing(|_| {
            for member in class.pair() {
                member.runtime.set(0);
                Node::WATCHED.remove(member);
                Node::FILLED.remove(member);
            }
            Node::SUBCLASSES.remove(class);
            Node::CLASSES.remove(class);
        });
        // SAFETY: the chain of classes owned this handle.
        unsafe { Arc::from_raw(class.as_ptr()) }
    }

    /// Moves an ordinary class, with its metaclass.
    pub fn set_parent(&mut self, class: Member<P, C>, parent: Option<Member<P, C>>) {
        class.pair().for_each(|member| self.erase_family(member));
        self.changing(|locked| {
            class.pair().for_each(|member| Node::WATCHED.remove(member));
            Node::SUBCLASSES.remove(class);
            // Other classes need to look at their ancestors again only if they may be below it.
            let is_leaf = class.subclasses.get().is_none();
            if is_leaf { &class.moves } else { &locked.graph.moves }.increment();
            class.progress.settled_at.set(0);
            class.parent.set(parent);
            Self::join_siblings(class);
        });
    }

    /// Makes all the edits or, as the child of a `fork` sees it, none. The caller has made room
    /// and erased. They are on the heap, since the child may reuse a lost thread's stack.
    #[expect(clippy::ptr_arg, reason = "a slice could be on the stack")]
    pub fn edit(&mut self, edits: &Vec<Edit<P, C>>) {
        self.changing(|locked| {
            // SAFETY: they are read until `finish_edits` ends, and a child never frees them.
            locked.graph.edits.set(Some(unsafe { Ref::new(edits.as_ptr()) }));
            locked.graph.edit_count.set(edits.len());
            locked.finish_edits();
        });
    }

    /// Call it before anything is cached in `class`.
    pub fn note_fill(&mut self, class: Member<P, C>) {
        if Node::FILLED.holds(class) {
            return;
        }
        self.changing(|Locked { graph, .. }| {
            // SAFETY: as in `add`, and a superclass outlives its subclasses' place under it.
            unsafe {
                Node::FILLED.push(&graph.filled, class);
                for member in class.ancestry().take_while(|&it| !Node::WATCHED.holds(it)) {
                    let above = member.superclass();
                    let head = above.as_ref().map(|above| &above.watched_subclasses);
                    Node::WATCHED.push(head.unwrap_or(&graph.watched_roots), member);
                }
            }
        });
    }

    /// Erases the caches of a class and of all that inherit from it.
    pub fn erase_family(&mut self, class: Member<P, C>) {
        self.changing(|locked| {
            locked.erase(class);
            let mut at = Some(class);
            while let Some(member) = at {
                at = match Node::WATCHED.pop(&member.watched_subclasses) {
                    Some(subclass) => Some(subclass).inspect(|&subclass| locked.erase(subclass)),
                    None => member.superclass().filter(|_| member != class),
                };
            }
        });
    }

    /// Classes stay watched, so that the next fill of a deep one need not walk to its root.
    pub fn erase_all(&mut self) {
        self.changing(|locked| {
            while let Some(class) = locked.graph.filled.get() {
                locked.erase(class);
            }
        });
    }

    fn erase(&mut self, class: Member<P, C>) {
        class.erase(&mut self.guard);
        Node::FILLED.remove(class);
    }

    fn join_siblings(class: Member<P, C>) {
        if let Some(parent) = class.parent.get() {
            // SAFETY: a class with subclasses cannot be removed.
            unsafe { Node::SUBCLASSES.push(&parent.subclasses, class) };
        }
    }

    fn finish_edits(&mut self) {
        let Some(first) = self.graph.edits.get() else { return };
        for index in 0..self.graph.edit_count.get() {
            // SAFETY: `edit` stored the count after the address.
            let edit = unsafe { &*first.as_ptr().add(index) };
            edit.class.methods.set(edit.selector, edit.method);
        }
        self.graph.edit_count.set(0);
    }

    fn changing(&mut self, change: impl FnOnce(&mut Self)) {
        self.graph.is_changing.set(1);
        change(self);
        self.graph.is_changing.set(0);
    }

    /// Mends what a `fork` cut short. It may itself be cut short, and run again.
    #[cold]
    fn recover(&mut self) {
        let graph = self.graph;
        let classes = || Node::CLASSES.items(&graph.classes);
        Node::CLASSES.repair(&graph.classes);
        // A class that was half removed is leaked, since nothing may be freed here.
        for class in classes().filter(|class| class.runtime.get() == 0) {
            class.pair().for_each(|member| member.runtime.set(0));
            class.pair().for_each(|member| member.erase(&mut self.guard));
            Node::CLASSES.remove(class);
        }
        graph.watched_roots.set(None);
        graph.filled.set(None);
        for member in classes().flat_map(Member::pair) {
            member.erase(&mut self.guard);
            member.subclasses.set(None);
            member.watched_subclasses.set(None);
            for list in [Node::SUBCLASSES, Node::WATCHED, Node::FILLED] {
                list.forget(member);
            }
        }
        classes().for_each(Self::join_siblings);
        self.finish_edits();
        graph.is_changing.set(0);
    }
}
