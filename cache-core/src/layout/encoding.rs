//! How a value is stored in its bucket.

use crate::error::Error;

/// A way to store values. `table` is the address of the table that holds the bucket.
pub trait Encoding: Copy + Send + Sync {
    /// The encoding of a cache that was given no class.
    const CLASSLESS: Self;

    /// The encoding of `class`'s cache.
    fn for_class(class: usize) -> Self;

    /// Whether `value` can be stored at all.
    fn admit(_value: usize) -> Result<(), Error> {
        Ok(())
    }

    /// What to store for a value that was admitted.
    fn encode(self, value: usize, key: usize, table: usize) -> usize;

    /// The value, or 0 if `stored` is not what `encode` gives.
    fn decode(self, stored: usize, key: usize, table: usize) -> usize;
}

/// The value itself.
#[derive(Clone, Copy)]
pub struct Plain;

impl Encoding for Plain {
    const CLASSLESS: Self = Self;

    fn for_class(_: usize) -> Self {
        Self
    }

    #[inline(always)]
    fn encode(self, value: usize, _: usize, _: usize) -> usize {
        value
    }

    #[inline(always)]
    fn decode(self, stored: usize, _: usize, _: usize) -> usize {
        stored
    }
}

/// The value XOR the class.
#[derive(Clone, Copy)]
pub struct XorClass(usize);

impl Encoding for XorClass {
    const CLASSLESS: Self = Self(0);

    fn for_class(class: usize) -> Self {
        Self(class)
    }

    #[inline(always)]
    fn encode(self, value: usize, _: usize, _: usize) -> usize {
        value ^ self.0
    }

    #[inline(always)]
    fn decode(self, stored: usize, _: usize, _: usize) -> usize {
        stored ^ self.0
    }
}
