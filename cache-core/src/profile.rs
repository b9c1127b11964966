//! The compile-time choices of a cache: its own, or those of a version of Apple's objc4.
//!
//! Apple's profiles discard their entries when they grow. They keep Apple's behaviour and use
//! this crate's orderings, which are stronger where Apple's were too weak. Every profile runs on
//! either architecture.

use std::marker::PhantomData;

use crate::arch::Authenticated;
use crate::layout::{
    DIRECT_LOG2, Direction, Hash, Layout, Load, MaskPlace, Plain, Shape, XorClass,
};

/// A set of choices for a [`Cache`](crate::Cache). It cannot be implemented outside this crate.
pub trait Profile: Layout + sealed::Sealed {
    /// The name that commands know it by.
    const NAME: &'static str;
}

mod sealed {
    pub trait Sealed {}
}

/// One of Apple's profiles.
pub trait Apple: Profile {}

/// Apple's profile `P` with its values signed by arm64 pointer authentication.
///
/// The signature covers the table's address, the key and the class, so a forged or moved bucket
/// is a miss. On other CPUs every insert fails with
/// [`NoPointerAuthentication`](crate::Error::NoPointerAuthentication).
#[derive(Debug)]
pub struct Signed<P: Apple>(PhantomData<P>);

impl<P: Apple> sealed::Sealed for Signed<P> {}

// SAFETY: Apple's shapes take any encoding.
unsafe impl<P: Apple> Layout for Signed<P> {
    const SHAPE: Shape = P::SHAPE;
    type Encoding = Authenticated;
}

impl<P: Apple> Profile for Signed<P> {
    const NAME: &'static str = P::NAME;
}

/// Work that is generic over a profile chosen at run time. See [`visit`].
pub trait Visitor {
    /// What the work gives.
    type Output;

    /// Does the work.
    fn visit<P: Profile>(self) -> Self::Output;
}

macro_rules! profiles {
    ($($(#[$doc:meta])+ $type:ident $(: $family:ident)? = $name:literal, $encoding:ty, $shape:expr;)*) => {
        $(
            $(#[$doc])+
            #[derive(Debug)]
            #[non_exhaustive]
            pub struct $type;

            impl sealed::Sealed for $type {}

            // SAFETY: the suite checks every profile.
            unsafe impl Layout for $type {
                const SHAPE: Shape = $shape;
                type Encoding = $encoding;
            }

            impl Profile for $type {
                const NAME: &'static str = $name;
            }

            $(impl $family for $type {})?
        )*

        /// Every profile's name.
        pub const NAMES: &[&str] = &[$($name),*];

        /// Runs `visitor` with the profile called `name`, if there is one.
        pub fn visit<V: Visitor>(name: &str, visitor: V) -> Option<V::Output> {
            match name {
                $($name => Some(visitor.visit::<$type>()),)*
                _ => None,
            }
        }
    };
}

profiles! {
    /// The default. It chooses a hash per table, and keeps its entries when it grows.
    Standard = "default", Plain, Shape {
        first_log2: 2,
        largest_log2: 24,
        load: Load::Half,
        hash: Hash::Tuned { direct_log2: DIRECT_LOG2, tries: 32 },
        direction: Direction::Up,
        mask: MaskPlace::Own,
        value_first: false,
    };

    /// objc4-756 on x86_64: probes up to an end marker after the table. Key 1 is reserved.
    Objc756X86: Apple = "objc4-756-x86_64", Plain, Shape {
        first_log2: 2,
        largest_log2: 31,
        load: Load::ThreeQuarters,
        hash: Hash::Identity,
        direction: Direction::UpToMarkerAfter,
        mask: MaskPlace::Own,
        value_first: false,
    };

    /// objc4-756 on arm64: probes down, with the value first in each bucket.
    Objc756Arm64: Apple = "objc4-756-arm64", Plain, Shape {
        direction: Direction::Down,
        value_first: true,
        ..Objc756X86::SHAPE
    };

    /// objc4-781 and 818 on x86_64: the end marker takes the last slot, and values are XORed
    /// with the class. Key 1 is reserved.
    Objc781X86: Apple = "objc4-781-x86_64", XorClass, Shape {
        largest_log2: 16,
        direction: Direction::UpToMarkerLast,
        ..Objc756X86::SHAPE
    };

    /// objc4-781 on arm64: the mask lives in the bucket pointer's high 16 bits.
    Objc781Arm64: Apple = "objc4-781-arm64", XorClass, Shape {
        largest_log2: 16,
        mask: MaskPlace::High16,
        ..Objc756Arm64::SHAPE
    };

    /// objc4-781 on arm64_32: the mask lives in the bucket pointer's low 4 bits.
    Objc781Arm64_32: Apple = "objc4-781-arm64_32", XorClass, Shape {
        mask: MaskPlace::Low4,
        ..Objc781Arm64::SHAPE
    };

    /// objc4-818 on arm64: starts smaller, gets fuller, and mixes the key's higher bits in.
    Objc818Arm64: Apple = "objc4-818-arm64", XorClass, Shape {
        first_log2: 1,
        load: Load::SevenEighths,
        hash: Hash::Shifted,
        ..Objc781Arm64::SHAPE
    };
}
