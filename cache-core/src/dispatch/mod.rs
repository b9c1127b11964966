//! Classes around the cache, as in Objective-C: inheritance, metaclasses, forwarding,
//! initializers, and changes that take effect while other threads send.
//!
//! ```
//! use cache_core::dispatch::Runtime;
//!
//! static SPEAK: &str = "speak";
//! let runtime: Runtime<&'static &str, fn() -> &'static str> = Runtime::new(|| "unknown selector");
//! let animal = runtime.new_class("Animal", None)?;
//! let dog = runtime.new_class("Dog", Some(&animal))?;
//!
//! runtime.add_method(&animal, &SPEAK, || "...")?;
//! assert_eq!(runtime.send(&dog, &SPEAK)(), "...");
//! runtime.add_method(&dog, &SPEAK, || "woof")?;
//! assert_eq!(runtime.send(&dog, &SPEAK)(), "woof");
//! # Ok::<(), cache_core::Error>(())
//! ```
//!
//! Every change gives [`Error::UnknownClass`] for a class that was destroyed or belongs to
//! another runtime, and [`Error::Zero`] for a null pointer.

pub(crate) mod cache;
mod class;
mod entry;
mod graph;
mod initialize;
mod links;
mod methods;
pub(crate) mod node;
mod progress;
pub(crate) mod raw;
pub(crate) mod waiters;

use std::fmt;
use std::num::NonZeroUsize;

pub use class::Class;
pub use entry::{Isa, Messenger, entry_point, entry_point_stret};

use crate::native::Native;
use crate::profile::{Profile, Standard};
use crate::table::RawCache;
use crate::word::revive;
use crate::{Error, Word};
use class::NativeClass;
use raw::RawRuntime;
use waiters::Waiters;

type Initializer<S, M, P> = Box<dyn FnOnce(&Runtime<S, M, P>, &Class<S, M, P>) + Send>;

/// All runtimes share it, since an initializer may send to another runtime's classes.
static WAITERS: Waiters = Waiters::new();

/// A set of classes that map selectors `S` to methods `M`.
pub struct Runtime<S: Word = NonZeroUsize, M: Word = NonZeroUsize, P: Profile = Standard> {
    raw: RawRuntime<Native, RawCache<Native, P>, Initializer<S, M, P>>,
}

impl<S: Word, M: Word, P: Profile> Runtime<S, M, P> {
    /// A runtime with no classes. A selector that is found nowhere resolves to `forward`.
    pub fn new(forward: M) -> Self {
        Self { raw: RawRuntime::new(forward.into_bits(), &WAITERS) }
    }

    /// Makes a class and its metaclass. Names are only labels, and may repeat.
    ///
    /// # Errors
    /// [`Error::Metaclass`] if the superclass is one.
    pub fn new_class(
        &self,
        name: &str,
        superclass: Option<&Class<S, M, P>>,
    ) -> Result<Class<S, M, P>, Error> {
        self.raw.new_class(name, superclass.map(Class::raw), None).map(Class::new)
    }

    /// As [`new_class`](Self::new_class), with an initializer.
    ///
    /// It runs once, after its superclasses', at the first send to the class, its metaclass or a
    /// subclass. It holds no lock and may send. Other threads' sends to those classes wait for it,
    /// and nothing is cached until it has returned or panicked.
    ///
    /// # Deadlock
    /// An initializer must not wait for a thread that may send to its class, its metaclass or a
    /// subclass: by joining it, by a channel, or by a lock that the thread holds while it sends.
    /// Both would wait for ever. The only waits that runtimes can see are those of sends for
    /// initializers. A send that would close a cycle of those goes on uncached instead.
    pub fn new_class_with(
        &self,
        name: &str,
        superclass: Option<&Class<S, M, P>>,
        initializer: impl FnOnce(&Self, &Class<S, M, P>) + Send + 'static,
    ) -> Result<Class<S, M, P>, Error> {
        let initializer: Initializer<S, M, P> = Box::new(initializer);
        self.raw.new_class(name, superclass.map(Class::raw), Some(initializer)).map(Class::new)
    }

    /// The method that `class` has or inherits for `selector`, or else the forwarding handler.
    ///
    /// A cached send takes no lock. Any other searches, and fills this class's own cache. A class
    /// of another runtime gives whatever that one has cached, or else the forwarding handler.
    #[inline(always)]
    pub fn send(&self, class: &Class<S, M, P>, selector: S) -> M {
        let method = self.raw.send(class.raw(), selector.into_bits(), self.initializer_runner());
        // SAFETY: every method, and the forwarding handler, is an `M`.
        unsafe { M::from_bits(method) }
    }

    /// Looks only in the cache. It takes no lock, and is safe in a signal handler.
    #[inline(always)]
    pub fn cached(&self, class: &Class<S, M, P>, selector: S) -> Option<M> {
        // SAFETY: caches hold only `M`s.
        unsafe { revive(class.raw().cached(selector.into_bits())) }
    }

    /// Looks only in the class's own methods: no superclass, forwarding, cache or initializer.
    pub fn own_method(&self, class: &Class<S, M, P>, selector: S) -> Option<M> {
        // SAFETY: every method is an `M`.
        unsafe { revive(self.raw.own_method(class.raw(), selector.into_bits())) }
    }

    /// The class's superclass. That of a root's metaclass is the root.
    pub fn superclass(&self, class: &Class<S, M, P>) -> Option<Class<S, M, P>> {
        self.raw.superclass(class.raw()).map(Class::new)
    }

    /// Defines a method, and erases the caches of the class and its subclasses.
    ///
    /// # Errors
    /// [`Error::DuplicateMethod`] if the class itself defines the selector.
    pub fn add_method(&self, class: &Class<S, M, P>, selector: S, method: M) -> Result<(), Error> {
        self.raw.add_method(class.raw(), selector.into_bits(), method.into_bits())
    }

    /// As [`add_method`](Self::add_method), but it replaces the class's own, and gives that.
    pub fn replace_method(
        &self,
        class: &Class<S, M, P>,
        selector: S,
        method: M,
    ) -> Result<Option<M>, Error> {
        let before =
            self.raw.replace_method(class.raw(), selector.into_bits(), method.into_bits())?;
        // SAFETY: every method is an `M`.
        Ok(unsafe { revive(before) })
    }

    /// Defines or replaces several methods in one step.
    pub fn attach_category(
        &self,
        class: &Class<S, M, P>,
        methods: impl IntoIterator<Item = (S, M)>,
    ) -> Result<(), Error> {
        let bits = |(selector, method): (S, M)| (selector.into_bits(), method.into_bits());
        self.raw.attach_category(class.raw(), &methods.into_iter().map(bits).collect::<Vec<_>>())
    }

    /// Swaps the implementations of two methods, and erases every cache.
    ///
    /// # Errors
    /// [`Error::UnknownMethod`] unless each class itself defines its selector.
    pub fn exchange(
        &self,
        first: (&Class<S, M, P>, S),
        second: (&Class<S, M, P>, S),
    ) -> Result<(), Error> {
        self.raw
            .exchange([first, second].map(|(class, selector)| (class.raw(), selector.into_bits())))
    }

    /// Moves a class, with its metaclass, and erases their caches and their subclasses'.
    ///
    /// # Errors
    /// [`Error::SuperclassCycle`], or [`Error::Metaclass`] if either is one.
    pub fn set_superclass(
        &self,
        class: &Class<S, M, P>,
        superclass: Option<&Class<S, M, P>>,
    ) -> Result<(), Error> {
        self.raw.set_superclass(class.raw(), superclass.map(Class::raw))
    }

    /// Erases the caches of the class and its subclasses.
    pub fn flush(&self, class: &Class<S, M, P>) -> Result<(), Error> {
        self.raw.flush(class.raw())
    }

    /// Erases every cache.
    pub fn flush_all(&self) {
        self.raw.flush_all();
    }

    /// Initializes the class and gives it a constant cache of its own methods, with the
    /// superclass's cache as its fallback, unless it is a root or a root's metaclass. The first
    /// erasure makes it an ordinary one for good.
    ///
    /// # Errors
    /// [`Error::KeysCollide`]; [`Error::Initializing`] from within an initializer; and
    /// [`Error::Constant`] if the class has had one before.
    pub fn make_constant(&self, class: &Class<S, M, P>) -> Result<(), Error> {
        self.raw.make_constant(class.raw(), self.initializer_runner())
    }

    /// Removes a class and its metaclass. If this is the last handle on them, their tables are
    /// freed at once. Sends through any other handle are forwarded from now on.
    ///
    /// # Errors
    /// [`Error::HasSubclasses`], [`Error::Initializing`] or [`Error::Metaclass`].
    pub fn destroy(&self, class: Class<S, M, P>) -> Result<(), Error> {
        self.raw.destroy(class.into_raw())
    }

    #[inline(always)]
    fn initializer_runner(&self) -> impl Fn(Initializer<S, M, P>, &NativeClass<P>) {
        move |initializer, class| initializer(self, &Class::new(class.clone()))
    }
}

impl<S: Word, M: Word, P: Profile> fmt::Debug for Runtime<S, M, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").field("profile", &P::NAME).finish_non_exhaustive()
    }
}
