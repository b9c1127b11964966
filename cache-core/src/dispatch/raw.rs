//! Sends and changes to classes, on bare words, for any platform.
//!
//! One hold of the writers' lock covers a search and its fill, and one covers a change and its
//! erasures. So a fill cannot bring back what a change removed. Whatever owns memory is declared
//! before the lock is taken, so that it is dropped after the lock is let go.

use std::marker::PhantomData;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use super::cache::ClassCache;
use super::graph::{Edit, Graph, Locked};
use super::methods::Table;
use super::node::{ConstantPart, Node, RawClass};
use super::progress::Stage;
use super::waiters::Waiters;
use crate::error::Error;
use crate::reclaim::{self, Platform};
use crate::table::Constant;

/// Classes whose initializers are of type `I`. The methods are those of
/// [`Runtime`](super::Runtime), and take a function that runs an initializer where one may be due.
pub struct RawRuntime<P: Platform, C: ClassCache<P>, I> {
    forward: usize,
    /// Relaxed: ids need only differ.
    next_id: AtomicUsize,
    pub(super) graph: Box<Graph<P, C>>,
    pub(super) waiters: &'static Waiters,
    /// As a mutex would, it hands each initializer to one thread.
    initializers: PhantomData<Mutex<I>>,
}

#[allow(missing_docs, reason = "the typed layer documents each")]
impl<P: Platform, C: ClassCache<P>, I> RawRuntime<P, C, I> {
    pub fn new(forward: usize, waiters: &'static Waiters) -> Self {
        let next_id = AtomicUsize::new(1);
        Self { forward, next_id, graph: Graph::new(), waiters, initializers: PhantomData }
    }

    pub fn new_class(
        &self,
        name: &str,
        superclass: Option<&RawClass<P, C>>,
        initializer: Option<I>,
    ) -> Result<RawClass<P, C>, Error> {
        let id = self.next_id.fetch_add(2, Relaxed);
        let metaclass = Node::new(format!("+{name}"), id, None);
        let class = Node::new(name.to_owned(), id + 1, Some(metaclass));
        let initializer = initializer.map(Box::new);

        let mut locked = self.graph.lock();
        let parent = superclass.map(|superclass| locked.ordinary(superclass)).transpose()?;
        if let Some(initializer) = initializer {
            class.progress.prepare(initializer);
        }
        locked.add(&class, parent);
        Ok(class)
    }

    #[inline(always)]
    pub fn send(
        &self,
        class: &RawClass<P, C>,
        selector: usize,
        run: impl Fn(I, &RawClass<P, C>),
    ) -> usize {
        match class.cached(selector) {
            0 => self.search_and_fill(class, selector, &run).unwrap_or(self.forward),
            method => method,
        }
    }

    #[cold]
    fn search_and_fill(
        &self,
        class: &RawClass<P, C>,
        selector: usize,
        run: &dyn Fn(I, &RawClass<P, C>),
    ) -> Result<usize, Error> {
        P::start();
        let (mut locked, may_cache) = self.initialize(class, run)?;
        let class = locked.member(class)?;
        let method = class.ancestry().find_map(|it| it.methods.get(selector));
        let method = method.unwrap_or(self.forward);
        // A constant cache takes no entries: what it inherits is cached in its fallback.
        let holder =
            class.ancestry().find(|it| !it.falls_back() || it.methods.get(selector).is_some());
        if let Some(holder) = holder.filter(|_| may_cache) {
            locked.note_fill(holder);
            holder.cache.remember(&mut locked.guard, selector, method);
        }
        reclaim::collect_if_due::<P>(locked.guard);
        Ok(method)
    }

    pub fn own_method(&self, class: &RawClass<P, C>, selector: usize) -> usize {
        let locked = self.graph.lock();
        locked.member(class).ok().and_then(|class| class.methods.get(selector)).unwrap_or(0)
    }

    pub fn superclass(&self, class: &RawClass<P, C>) -> Option<RawClass<P, C>> {
        let locked = self.graph.lock();
        Some(locked.member(class).ok()?.superclass()?.handle())
    }

    pub fn add_method(
        &self,
        class: &RawClass<P, C>,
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
        class: &RawClass<P, C>,
        selector: usize,
        method: usize,
    ) -> Result<usize, Error> {
        self.change_methods(class, &[(selector, method)], Ok)
    }

    pub fn attach_category(
        &self,
        class: &RawClass<P, C>,
        methods: &[(usize, usize)],
    ) -> Result<(), Error> {
        self.change_methods(class, methods, |_| Ok(()))
    }

    pub fn flush(&self, class: &RawClass<P, C>) -> Result<(), Error> {
        self.change(|locked| locked.member(class).map(|class| locked.erase_family(class)))
    }

    pub fn flush_all(&self) {
        self.change(|locked| locked.erase_all());
    }

    pub fn exchange(&self, methods: [(&RawClass<P, C>, usize); 2]) -> Result<(), Error> {
        let mut edits = Vec::with_capacity(2);
        self.change(|locked| {
            let [first, second] = methods.map(|(class, selector)| {
                let class = locked.member(class)?;
                let method = class.methods.get(selector).ok_or(Error::UnknownMethod)?;
                Ok(Edit { class, selector, method })
            });
            let (mut second, mut first) = (second?, first?);
            std::mem::swap(&mut first.method, &mut second.method);
            edits.extend([first, second]);
            locked.erase_all();
            locked.edit(&edits);
            Ok(())
        })
    }

    pub fn set_superclass(
        &self,
        class: &RawClass<P, C>,
        superclass: Option<&RawClass<P, C>>,
    ) -> Result<(), Error> {
        self.change(|locked| {
            let class = locked.ordinary(class)?;
            let parent = superclass.map(|superclass| locked.ordinary(superclass)).transpose()?;
            // A way up to the class is no longer than its family is large, so either may end it.
            let way_up = parent.into_iter().flat_map(|parent| parent.ancestry());
            if way_up.zip(class.family()).any(|(above, _)| above == class) {
                return Err(Error::SuperclassCycle);
            }
            locked.set_parent(class, parent);
            Ok(())
        })
    }

    /// The table is built with no lock held. An erasure that comes meanwhile counts as after it.
    pub fn make_constant(
        &self,
        class: &RawClass<P, C>,
        run: impl Fn(I, &RawClass<P, C>),
    ) -> Result<(), Error> {
        let mut methods = Vec::new();
        let erasures = loop {
            let (mut locked, is_initialized) = self.initialize(class, &run)?;
            if !is_initialized {
                return Err(Error::Initializing);
            }
            let count = class.methods.count();
            if count <= methods.capacity() {
                class.methods.for_each(|selector, method| methods.push((selector, method)));
                locked.note_fill(locked.member(class)?);
                break class.erasures.get();
            }
            drop(locked);
            methods.try_reserve(2 * count).or(Err(Error::OutOfMemory))?;
        };
        let table = Constant::build(methods)?;
        let mut constant = Box::new(ConstantPart { table, fallback: None });

        let locked = self.graph.lock();
        let class = locked.member(class)?;
        if class.constant().is_some() {
            return Err(Error::Constant);
        }
        if class.erasures.get() == erasures {
            constant.fallback = class.possible_fallback().map(|fallback| fallback.handle());
        } else {
            constant.table.erase();
        }
        class.set_constant(&locked.guard, constant);
        Ok(())
    }

    pub fn destroy(&self, class: RawClass<P, C>) -> Result<(), Error> {
        let removed = self.change(|locked| {
            let member = locked.ordinary(&class)?;
            if member.subclasses.get().is_some() {
                return Err(Error::HasSubclasses);
            }
            if !matches!(member.progress.stage::<P>(), Stage::Pending | Stage::Done) {
                return Err(Error::Initializing);
            }
            // The graph and the caller each have a handle on the class, which has its metaclass's.
            let is_last = Arc::strong_count(&class) == 2
                && class.metaclass.iter().all(|metaclass| Arc::strong_count(metaclass) == 1);
            if !is_last {
                member.pair().for_each(|member| locked.erase_family(member));
            }
            Ok(locked.remove(member))
        });
        removed.map(Self::release)
    }

    /// Defines `methods`, if `check` accepts what the first of them replaces (0 for nothing).
    fn change_methods<R>(
        &self,
        class: &RawClass<P, C>,
        methods: &[(usize, usize)],
        check: impl Fn(usize) -> Result<R, Error>,
    ) -> Result<R, Error> {
        if methods.iter().any(|&(selector, method)| selector == 0 || method == 0) {
            return Err(Error::Zero);
        }
        let (mut edits, mut spare) = (Vec::with_capacity(methods.len()), None);
        loop {
            let mut locked = self.graph.lock();
            let class = locked.member(class)?;
            let own = |&(selector, _): &(usize, usize)| class.methods.get(selector);
            let result = check(methods.first().and_then(own).unwrap_or(0))?;
            let new = methods.iter().filter(|method| own(method).is_none()).count();
            if let Err(count) = class.methods.make_room(new, &mut spare) {
                drop(locked);
                spare = Some(Table::with_room_for(count)?);
                continue;
            }
            edits.extend(methods.iter().map(|&(selector, method)| Edit {
                class,
                selector,
                method,
            }));
            locked.erase_family(class);
            locked.edit(&edits);
            reclaim::collect_if_due::<P>(locked.guard);
            return Ok(result);
        }
    }

    fn change<R>(&self, change: impl FnOnce(&mut Locked<'_, P, C>) -> R) -> R {
        let mut locked = self.graph.lock();
        let result = change(&mut locked);
        reclaim::collect_if_due::<P>(locked.guard);
        result
    }

    /// Drops the graph's handle on a class that has left it, and an initializer that never ran.
    fn release(class: RawClass<P, C>) {
        // SAFETY: this runtime prepared it, and no other thread can now reach its progress.
        drop(unsafe { class.progress.take::<I>() });
    }
}

impl<P: Platform, C: ClassCache<P>, I> Drop for RawRuntime<P, C, I> {
    fn drop(&mut self) {
        self.graph.dismantle().for_each(Self::release);
    }
}
