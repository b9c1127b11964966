//! The typed handle on a class.

use std::fmt;
use std::marker::PhantomData;
use std::num::NonZeroUsize;
use std::sync::Arc;

use super::node::RawClass;
use crate::cache::Invariant;
use crate::native::Native;
use crate::profile::{Profile, Standard};
use crate::table::RawCache;
use crate::{Flags, Word};

pub(super) type NativeClass<P> = RawClass<Native, RawCache<Native, P>>;

/// A handle on a class or a metaclass. Clones are the same class, and compare equal.
pub struct Class<S: Word = NonZeroUsize, M: Word = NonZeroUsize, P: Profile = Standard> {
    raw: NativeClass<P>,
    holds: Invariant<(S, M)>,
}

impl<S: Word, M: Word, P: Profile> Class<S, M, P> {
    pub(super) fn new(raw: NativeClass<P>) -> Self {
        Self { raw, holds: PhantomData }
    }

    #[inline(always)]
    pub(super) fn raw(&self) -> &NativeClass<P> {
        &self.raw
    }

    pub(super) fn into_raw(self) -> NativeClass<P> {
        self.raw
    }

    /// Its name. A metaclass has its class's, after a `+`.
    pub fn name(&self) -> &str {
        &self.raw.name
    }

    /// The class that holds its class methods, unless it is a metaclass itself.
    pub fn metaclass(&self) -> Option<Self> {
        self.raw.metaclass.clone().map(Self::new)
    }

    /// The flags in its cache's header.
    pub fn flags(&self) -> &Flags {
        &self.raw.cache.flags
    }
}

impl<S: Word, M: Word, P: Profile> Clone for Class<S, M, P> {
    fn clone(&self) -> Self {
        Self::new(Arc::clone(&self.raw))
    }
}

impl<S: Word, M: Word, P: Profile> PartialEq for Class<S, M, P> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.raw, &other.raw)
    }
}

impl<S: Word, M: Word, P: Profile> Eq for Class<S, M, P> {}

impl<S: Word, M: Word, P: Profile> fmt::Debug for Class<S, M, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Class").field(&self.name()).finish()
    }
}
