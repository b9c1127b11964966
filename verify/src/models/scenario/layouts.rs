//! The layouts that the models run, behind one object type.

use std::sync::Arc;

use cache_core::Error;
use cache_core::profile::{self, Profile, Standard};
use cache_core::seam::{self, ClassCache, Extent, Hash, Plain, RawCache, Shape};

use crate::models::model::Model;

pub const DEFAULT: &str = Standard::NAME;

/// Chosen so that a value which was never stored decodes to something that is not 0.
const CLASS: usize = 0x7000_0000;

pub struct Layout {
    pub name: &'static str,
    pub shape: Shape,
    pub for_class: fn(usize) -> Arc<dyn Cache>,
}

impl Layout {
    const fn of<L: seam::Layout>(name: &'static str) -> Self {
        Self {
            name,
            shape: L::SHAPE,
            for_class: |class| Arc::new(RawCache::<Model, L>::for_class(class)),
        }
    }

    pub fn cache(&self) -> Arc<dyn Cache> {
        (self.for_class)(CLASS)
    }

    /// Whether an insert may drop other keys.
    pub fn evicts(&self) -> bool {
        !self.shape.is_tuned() || self.shape.largest_log2 < 8
    }

    const fn profile<P: Profile>() -> Self {
        Self::of::<P>(P::NAME)
    }
}

/// The default profile with its thresholds moved, so that tables of a few slots behave as large
/// ones do. With no tries at a perfect hash, keys collide.
struct Shrunk<const FIRST_LOG2: u8, const DIRECT_LOG2: u8, const TRIES: u16>;

// SAFETY: only the twin reads it, and the model checks each access.
unsafe impl<const FIRST_LOG2: u8, const DIRECT_LOG2: u8, const TRIES: u16> seam::Layout
    for Shrunk<FIRST_LOG2, DIRECT_LOG2, TRIES>
{
    const SHAPE: Shape = Shape {
        first_log2: FIRST_LOG2,
        hash: Hash::Tuned { direct_log2: DIRECT_LOG2, tries: TRIES },
        ..<Standard as seam::Layout>::SHAPE
    };
    type Encoding = Plain;
}

/// A profile whose largest table has 4 slots.
struct Capped<P>(P);

// SAFETY: as above.
unsafe impl<P: Profile> seam::Layout for Capped<P> {
    const SHAPE: Shape = Shape { largest_log2: 2, ..P::SHAPE };
    type Encoding = P::Encoding;
}

/// These cannot take every path, so they serve only the scenarios that name them.
pub const SPECIAL_LAYOUTS: &[Layout] = &[
    Layout::of::<Shrunk<3, 3, 1>>("displacing"),
    Layout::of::<Shrunk<2, 2, 1>>("searching"),
    Layout::of::<Capped<Standard>>("capped"),
    Layout::of::<Capped<profile::Objc781X86>>("capped-objc4"),
];

pub const LAYOUTS: &[Layout] = &[
    Layout::profile::<Standard>(),
    Layout::of::<Shrunk<2, 9, 0>>("colliding"),
    Layout::of::<Shrunk<2, 2, 0>>("regrouping"),
    Layout::of::<Shrunk<3, 2, 0>>("grouped"),
    Layout::profile::<profile::Objc756X86>(),
    Layout::profile::<profile::Objc756Arm64>(),
    Layout::profile::<profile::Objc781X86>(),
    Layout::profile::<profile::Objc781Arm64>(),
    Layout::profile::<profile::Objc781Arm64_32>(),
    Layout::profile::<profile::Objc818Arm64>(),
];

/// [`RawCache`] on the modelled machine.
pub trait Cache: ClassCache<Model> + Send + Sync {
    fn get(&self, key: usize) -> usize;
    fn insert(&self, key: usize, value: usize) -> Result<usize, Error>;
    fn get_or_insert_with(
        &self,
        key: usize,
        compute: &mut dyn FnMut() -> usize,
    ) -> Result<usize, Error>;
    fn clear(&self);
    fn occupancy(&self) -> (usize, usize);
    fn slots(&self) -> Vec<usize>;
    fn table(&self) -> Option<(usize, Extent)>;
}

impl<L: seam::Layout> Cache for RawCache<Model, L> {
    fn get(&self, key: usize) -> usize {
        self.get(key)
    }

    fn insert(&self, key: usize, value: usize) -> Result<usize, Error> {
        self.insert(key, value)
    }

    fn get_or_insert_with(
        &self,
        key: usize,
        compute: &mut dyn FnMut() -> usize,
    ) -> Result<usize, Error> {
        self.get_or_insert_with(key, compute)
    }

    fn clear(&self) {
        self.clear();
    }

    fn occupancy(&self) -> (usize, usize) {
        self.occupancy()
    }

    fn slots(&self) -> Vec<usize> {
        self.slots()
    }

    fn table(&self) -> Option<(usize, Extent)> {
        self.table()
    }
}
