//! An entry point in assembly, which finds a method and jumps to it as `objc_msgSend` does.

use std::arch::naked_asm;
use std::fmt;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, offset_of};
use std::num::NonZeroUsize;
use std::sync::Arc;

use super::node::Node;
use super::{Class, Runtime};
use crate::arch::send;
use crate::native::Native;
use crate::profile::Standard;
use crate::table::RawCache;
use crate::word::{Bits, Word};

type Target = Node<Native, RawCache<Native, Standard>>;

/// Names the runtime that an entry point serves, since that has no argument to spare for one.
pub trait Messenger: 'static {
    /// The runtime's selectors. A send's is never null.
    type Selector: Word;
    /// Its methods, each the address of a function.
    type Method: Word;

    /// The runtime. It is asked for at each miss.
    fn runtime() -> &'static Runtime<Self::Selector, Self::Method>;
}

/// A handle on a class, as the first field of a `#[repr(C)]` object that takes sends.
#[repr(transparent)]
pub struct Isa<S: Word = NonZeroUsize, M: Word = NonZeroUsize> {
    /// What `Arc::into_raw` gave, which unlike an `Arc` has a known distance from the cache.
    node: *const Target,
    owns: PhantomData<Class<S, M>>,
}

// SAFETY: it is a `Class` in another form.
unsafe impl<S: Word, M: Word> Send for Isa<S, M> where Class<S, M>: Send {}
// SAFETY: likewise.
unsafe impl<S: Word, M: Word> Sync for Isa<S, M> where Class<S, M>: Sync {}

impl<S: Word, M: Word> Isa<S, M> {
    /// The class.
    pub fn class(&self) -> Class<S, M> {
        Class::clone(&self.borrowed())
    }

    fn borrowed(&self) -> ManuallyDrop<Class<S, M>> {
        // SAFETY: `self` owns a count, which only `drop` gives up.
        ManuallyDrop::new(Class::new(unsafe { Arc::from_raw(self.node) }))
    }
}

impl<S: Word, M: Word> From<Class<S, M>> for Isa<S, M> {
    fn from(class: Class<S, M>) -> Self {
        Self { node: Arc::into_raw(class.into_raw()), owns: PhantomData }
    }
}

impl<S: Word, M: Word> Clone for Isa<S, M> {
    fn clone(&self) -> Self {
        self.class().into()
    }
}

impl<S: Word, M: Word> Drop for Isa<S, M> {
    fn drop(&mut self) {
        drop(ManuallyDrop::into_inner(self.borrowed()));
    }
}

impl<S: Word, M: Word> fmt::Debug for Isa<S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Isa").field(&self.borrowed().name()).finish()
    }
}

/// The entry point for `R`'s classes. Transmute it to the type of the method, and call that.
///
/// Its first argument is null or points to an object that starts with an [`Isa`], and its second
/// is the selector. It jumps to what [`Runtime::send`] would give, with every argument as it was.
/// For a null receiver it returns 0 in each result register. Panics and exceptions pass through it.
///
/// ```
/// use cache_core::dispatch::{Isa, Messenger, Runtime, entry_point};
/// use std::{num::NonZeroUsize, sync::LazyLock};
///
/// #[repr(C)]
/// struct Square(Isa<NonZeroUsize, Method>, f64);
/// type Scale = extern "C-unwind" fn(Option<&Square>, NonZeroUsize, f64) -> f64;
/// type Method = *const ();
///
/// extern "C-unwind" fn area(square: Option<&Square>, _: NonZeroUsize, scale: f64) -> f64 {
///     square.map_or(f64::NAN, |square| (square.1 * scale).powi(2))
/// }
///
/// struct Shapes;
/// impl Messenger for Shapes {
///     type Selector = NonZeroUsize;
///     type Method = Method;
///     fn runtime() -> &'static Runtime<NonZeroUsize, Method> {
///         static RUNTIME: LazyLock<Runtime<NonZeroUsize, Method>> =
///             LazyLock::new(|| Runtime::new(std::process::abort as Method));
///         &RUNTIME
///     }
/// }
///
/// let (runtime, selector) = (Shapes::runtime(), NonZeroUsize::MIN);
/// let class = runtime.new_class("Square", None)?;
/// runtime.add_method(&class, selector, area as Method)?;
/// // SAFETY: that is the type of each method for this selector.
/// let send: Scale = unsafe { std::mem::transmute(entry_point::<Shapes>()) };
/// let square = Square(class.into(), 3.0);
/// assert_eq!([send(Some(&square), selector, 2.0), send(Some(&square), selector, 1.0)], [36.0, 9.0]);
/// assert_eq!(send(None, selector, 2.0), 0.0);
/// # Ok::<(), cache_core::Error>(())
/// ```
///
/// Under the signal back end, and for a class with a constant cache, each send saves its arguments
/// as a miss does. [`Runtime::send`] is faster there.
pub fn entry_point<R: Messenger>() -> unsafe extern "C-unwind" fn() {
    send::prepare();
    enter::<R>
}

/// As [`entry_point`], for methods that return their result in memory. For a null receiver it
/// leaves that memory alone.
pub fn entry_point_stret<R: Messenger>() -> unsafe extern "C-unwind" fn() {
    send::prepare();
    enter_stret::<R>
}

#[unsafe(naked)]
unsafe extern "C-unwind" fn enter<R: Messenger>() {
    crate::__send!(naked_asm, receiver_first, miss::<R>, false, offset = const offset_of!(Target, cache))
}

#[unsafe(naked)]
unsafe extern "C-unwind" fn enter_stret<R: Messenger>() {
    crate::__send!(naked_asm, result_first, miss::<R>, false, offset = const offset_of!(Target, cache))
}

extern "C-unwind" fn miss<R: Messenger>(
    isa: &Isa<R::Selector, R::Method>,
    selector: usize,
) -> usize {
    // SAFETY: the sender passed a selector.
    let selector = unsafe { R::Selector::from_bits(selector) };
    R::runtime().send(&isa.borrowed(), selector).into_bits()
}
