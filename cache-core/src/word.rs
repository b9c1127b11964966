//! The types that fit in a bucket.

use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};

/// A type that a cache can hold as a key or a value: one word, compared by its bits.
///
/// References and pointers are compared by address. A null pointer is never found and cannot be
/// inserted. Values cross threads, so a reference needs `T: Sync`:
///
/// ```compile_fail
/// use std::{cell::Cell, num::NonZeroUsize};
/// let cache = cache_core::Cache::<NonZeroUsize, &'static Cell<u8>>::new();
/// ```
///
/// and it must outlive every reader:
///
/// ```compile_fail
/// let cache = cache_core::Cache::<std::num::NonZeroUsize, &u8>::new();
/// let local = 1;
/// cache.insert(std::num::NonZeroUsize::MIN, &local);
/// ```
pub trait Word: Copy + Bits {}

impl<T: Copy + Bits> Word for T {}

/// Seals [`Word`].
pub trait Bits {
    fn into_bits(self) -> usize;

    /// # Safety
    /// `bits` came from `into_bits` of this same type.
    unsafe fn from_bits(bits: usize) -> Self;
}

/// Turns a raw answer, in which 0 is a miss, back into its type.
///
/// # Safety
/// `bits` is 0 or came from `V::into_bits`.
#[inline(always)]
pub(crate) unsafe fn revive<V: Word>(bits: usize) -> Option<V> {
    // SAFETY: the caller's promise.
    (bits != 0).then(|| unsafe { V::from_bits(bits) })
}

macro_rules! word {
    ([$($generics:tt)*] $type:ty, |$this:ident| $into:expr, |$bits:ident| $from:expr) => {
        impl<$($generics)*> Bits for $type {
            #[inline(always)]
            fn into_bits(self) -> usize {
                let $this = self;
                $into
            }

            #[inline(always)]
            unsafe fn from_bits($bits: usize) -> Self {
                $from
            }
        }
    };
}

word!([] NonZeroUsize, |word| word.get(), |bits| {
    // SAFETY: the bits are those of a `NonZeroUsize`.
    unsafe { Self::new_unchecked(bits) }
});
word!([T] *const T, |p| p.expose_provenance(), |bits| ptr::with_exposed_provenance(bits));
word!([T] *mut T, |p| p.expose_provenance(), |bits| ptr::with_exposed_provenance_mut(bits));
word!([T] NonNull<T>, |p| p.expose_provenance().get(), |bits| {
    // SAFETY: the bits are those of a `NonNull`.
    unsafe { Self::new_unchecked(ptr::with_exposed_provenance_mut(bits)) }
});
word!([T: Sync] &'static T, |p| ptr::from_ref(p).expose_provenance(), |bits| {
    // SAFETY: the bits are those of a `&'static T`.
    unsafe { &*ptr::with_exposed_provenance(bits) }
});

macro_rules! functions {
    (@one [$($argument:ident)*] $type:ty) => {
        word!([R, $($argument),*] $type, |f| (f as *const ()).expose_provenance(), |bits| {
            let code: *const () = ptr::with_exposed_provenance(bits);
            // SAFETY: the bits are those of a function pointer of this type.
            unsafe { std::mem::transmute::<*const (), Self>(code) }
        });
    };
    ($([$($argument:ident)*])*) => {$(
        functions!(@one [$($argument)*] fn($($argument),*) -> R);
        functions!(@one [$($argument)*] unsafe fn($($argument),*) -> R);
        functions!(@one [$($argument)*] extern "C" fn($($argument),*) -> R);
        functions!(@one [$($argument)*] unsafe extern "C" fn($($argument),*) -> R);
        functions!(@one [$($argument)*] extern "C-unwind" fn($($argument),*) -> R);
        functions!(@one [$($argument)*] unsafe extern "C-unwind" fn($($argument),*) -> R);
    )*};
}

functions!([] [A] [A B] [A B C] [A B C D] [A B C D E] [A B C D E F]);

/// Methods that borrow their receiver, such as `fn(&Object, usize) -> usize`, are types apart.
#[allow(coherence_leak_check, reason = "`for<'a> fn(&'a T)` is never `fn(A)` for any one `A`")]
mod methods {
    use super::{Bits, ptr};

    macro_rules! methods {
        ($([$($argument:ident)*])*) => {$(
            functions!(@one [T $($argument)*] fn(&T, $($argument),*) -> R);
            functions!(@one [T $($argument)*] fn(&mut T, $($argument),*) -> R);
        )*};
    }

    methods!([] [A] [A B] [A B C] [A B C D] [A B C D E]);
}
