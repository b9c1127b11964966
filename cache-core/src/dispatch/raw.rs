//! Sends and changes to classes, on bare words, for any platform.
//!
//! One hold of the writers' lock covers a search and its fill, and one covers a change and its
//! erasures. So a fill cannot bring back what a change removed.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::graph::{Graph, Node, RawClass};
use super::initialize::Initialization;
use crate::error::Error;
use crate::layout::Layout;
use crate::reclaim::{self, Platform};
use crate::table::{Constant, RawCache};

/// Classes whose initializers are of type `I`. The methods are those of
/// [`Runtime`](super::Runtime), and take a function that runs an initializer where one may be due.
pub struct RawRuntime<P: Platform, L: Layout, I> {
    forward: usize,
    /// Relaxed: ids need only differ.
    next_id: AtomicU64,
    /// Taken only under the writers' lock, so it is never contended, nor held at a fork.
    graph: Mutex<Graph<P, L, I>>,
}

#[allow(missing_docs, reason = "the typed layer documents each")]
impl<P: Platform, L: Layout, I> RawRuntime<P, L, I> {
    pub fn new(forward: usize) -> Self {
        let graph = Mutex::new(Graph { entries: BTreeMap::new() });
        Self { forward, next_id: AtomicU64::new(1), graph }
    }

    pub fn new_class(
        &self,
        name: &str,
        superclass: Option<&RawClass<P, L>>,
        initializer: Option<I>,
    ) -> Result<RawClass<P, L>, Error> {
        let node = |name: String, metaclass| {
            let id = self.next_id.fetch_add(1, Relaxed);
            // A multiple of 16, as a class's address would be.
            let cache = RawCache::for_class(id as usize * 16);
            Arc::new(Node { cache, metaclass, constant: OnceLock::new(), name: name.into(), id })
        };
        let metaclass = node(format!("+{name}"), None);
        let class = node(name.to_owned(), Some(Arc::clone(&metaclass)));

        let guard = P::lock();
        let mut graph = self.graph(&guard);
        let parents = superclass.map(|superclass| graph.pair(superclass)).transpose()?;
        graph.add(
            &class,
            class.id,
            initializer.map_or(Initialization::Done, Initialization::Pending),
        );
        graph.add(&metaclass, class.id, Initialization::Done);
        graph.link_pair((class.id, metaclass.id), parents);
        Ok(class)
    }

    #[inline(always)]
    pub fn send(
        &self,
        class: &RawClass<P, L>,
        selector: usize,
        run: impl Fn(I, &RawClass<P, L>),
    ) -> usize {
        match class.cached(selector) {
            0 => self.search_and_fill(class, selector, &run),
            method => method,
        }
    }

    #[cold]
    fn search_and_fill(
        &self,
        class: &RawClass<P, L>,
        selector: usize,
        run: &dyn Fn(I, &RawClass<P, L>),
    ) -> usize {
        P::start();
        let Ok((mut guard, may_cache)) = self.initialize(class, run) else { return self.forward };
        let (method, holder) = {
            let graph = self.graph(&guard);
            let found = graph.ancestry(class.id).find_map(|entry| entry.methods.get(&selector));
            // A constant cache takes no entries: what it inherits is cached in its fallback.
            let holder = graph
                .ancestry(class.id)
                .find(|entry| !entry.node.falls_back() || entry.methods.contains_key(&selector));
            (found.copied().unwrap_or(self.forward), holder.map(|entry| Arc::clone(&entry.node)))
        };
        if let Some(holder) = holder.filter(|_| may_cache) {
            self.graph(&guard).note_fill(holder.id);
            // If the cache cannot take it, the answer is still right and the next send searches.
            let _ = holder.cache.insert_locked(&mut guard, selector, method);
        }
        reclaim::collect_if_due::<P>(guard);
        method
    }

    pub fn own_method(&self, class: &RawClass<P, L>, selector: usize) -> usize {
        let guard = P::lock();
        let mut graph = self.graph(&guard);
        graph.entry(class).ok().and_then(|entry| entry.methods.get(&selector).copied()).unwrap_or(0)
    }

    pub fn superclass(&self, class: &RawClass<P, L>) -> Option<RawClass<P, L>> {
        let guard = P::lock();
        let mut graph = self.graph(&guard);
        let superclass = graph.entry(class).ok()?.superclass?;
        Some(Arc::clone(&graph.at(superclass).node))
    }

    pub fn add_method(
        &self,
        class: &RawClass<P, L>,
        selector: usize,
        method: usize,
    ) -> Result<(), Error> {
        self.change_methods(class, &[(selector, method)], |before| match before {
            0 => Ok(()),
            _ => Err(Error::DuplicateMethod),
        })
    }

    pub fn replace_method(
        &self,
        class: &RawClass<P, L>,
        selector: usize,
        method: usize,
    ) -> Result<usize, Error> {
        self.change_methods(class, &[(selector, method)], Ok)
    }

    pub fn attach_category(
        &self,
        class: &RawClass<P, L>,
        methods: &[(usize, usize)],
    ) -> Result<(), Error> {
        self.change_methods(class, methods, |_| Ok(()))
    }

    pub fn flush(&self, class: &RawClass<P, L>) -> Result<(), Error> {
        self.attach_category(class, &[])
    }

    pub fn flush_all(&self) {
        self.change(|graph, guard| graph.erase_all(guard));
    }

    pub fn exchange(&self, methods: [(&RawClass<P, L>, usize); 2]) -> Result<(), Error> {
        self.change(|graph, guard| {
            let [first, second] = methods.map(|(class, selector)| {
                graph.entry(class)?.methods.get(&selector).copied().ok_or(Error::UnknownMethod)
            });
            for ((class, selector), method) in methods.into_iter().zip([second?, first?]) {
                graph.at(class.id).methods.insert(selector, method);
            }
            graph.erase_all(guard);
            Ok(())
        })
    }

    pub fn set_superclass(
        &self,
        class: &RawClass<P, L>,
        superclass: Option<&RawClass<P, L>>,
    ) -> Result<(), Error> {
        self.change(|graph, guard| {
            let pair = graph.pair(class)?;
            let parents = superclass.map(|superclass| graph.pair(superclass)).transpose()?;
            let is_below = |id| graph.ancestry(id).any(|entry| entry.node.id == class.id);
            if parents.is_some_and(|(parent, _)| is_below(parent)) {
                return Err(Error::SuperclassCycle);
            }
            graph.link_pair(pair, parents);
            graph.erase_family(guard, pair.0);
            graph.erase_family(guard, pair.1);
            Ok(())
        })
    }

    pub fn make_constant(
        &self,
        class: &RawClass<P, L>,
        run: impl Fn(I, &RawClass<P, L>),
    ) -> Result<(), Error> {
        let (guard, is_initialized) = self.initialize(class, &run)?;
        if !is_initialized {
            return Err(Error::Initializing);
        }
        let mut graph = self.graph(&guard);
        let entry = graph.entry(class)?;
        let constant = Constant::build(entry.methods.clone().into_iter().collect())?;
        let fallback = entry.superclass.map(|superclass| Arc::clone(&graph.at(superclass).node));
        // A cycle of handles would never be freed. A root holds its metaclass, for one.
        let fallback = fallback.filter(|superclass| !superclass.holds(class));
        graph.note_fill(class.id);
        class.constant.set((constant, fallback)).or(Err(Error::Constant))
    }

    pub fn destroy(&self, class: RawClass<P, L>) -> Result<(), Error> {
        // What comes out is dropped after the lock, since dropping a cache takes it.
        let removed = self.change(|graph, guard| {
            let (id, metaclass) = graph.pair(&class)?;
            let entry = graph.at(id);
            if entry.subclasses.iter().any(|&subclass| subclass != metaclass) {
                return Err(Error::HasSubclasses);
            }
            if matches!(entry.initialization, Initialization::Running { .. }) {
                return Err(Error::Initializing);
            }
            // The graph has one handle on each. The other is ours, or the class's on its metaclass.
            let is_last =
                [id, metaclass].iter().all(|&id| Arc::strong_count(&graph.at(id).node) == 2);
            Ok([metaclass, id].map(|id| {
                if !is_last {
                    graph.at(id).node.erase(guard);
                }
                graph.link(id, None);
                graph.entries.remove(&id)
            }))
        });
        removed.map(drop)
    }

    /// Defines `methods`, if `check` accepts what the first of them replaces (0 for nothing).
    fn change_methods<R>(
        &self,
        class: &RawClass<P, L>,
        methods: &[(usize, usize)],
        check: impl FnOnce(usize) -> Result<R, Error>,
    ) -> Result<R, Error> {
        if methods.iter().any(|&(selector, method)| selector == 0 || method == 0) {
            return Err(Error::Zero);
        }
        self.change(|graph, guard| {
            let own = &mut graph.entry(class)?.methods;
            let before = methods.first().and_then(|(selector, _)| own.get(selector));
            let result = check(before.copied().unwrap_or(0))?;
            own.extend(methods.iter().copied());
            graph.erase_family(guard, class.id);
            Ok(result)
        })
    }

    fn change<R>(&self, change: impl FnOnce(&mut Graph<P, L, I>, &mut P::Guard) -> R) -> R {
        let mut guard = P::lock();
        let result = change(&mut self.graph(&guard), &mut guard);
        reclaim::collect_if_due::<P>(guard);
        result
    }

    /// Drop the result before the guard.
    pub(super) fn graph(&self, _: &P::Guard) -> MutexGuard<'_, Graph<P, L, I>> {
        self.graph.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
