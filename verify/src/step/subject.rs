//! A real cache of any profile, behind one interface.

use std::num::NonZeroUsize;
use std::sync::Arc;

use cache_core::Cache;
use cache_core::profile::{self, Profile, Visitor};
use cache_core::seam::{self, Native, RawCache};

use super::visitors::Visited;

/// In place of a profile's name: the default one, read by a guest or the send.
pub const VISITED: &str = "visited";

/// For the profiles that mix a class into their values.
const CLASS: usize = 0x5a5a_0000;

pub trait Subject: Send + Sync {
    /// The lookup under test.
    fn get(&self, key: NonZeroUsize) -> usize;
    /// The address of the function that holds that lookup and nothing else.
    fn entry(&self) -> u64;
    /// Tells whether it worked.
    fn insert(&self, key: NonZeroUsize, value: NonZeroUsize) -> bool;
    fn clear(&self);
    fn capacity(&self) -> usize;
    /// The header's bucket word and mask word.
    fn header(&self) -> (usize, usize);
    fn table(&self) -> Option<(usize, seam::Extent)>;
}

pub fn new(profile: &str) -> Arc<dyn Subject> {
    struct New;
    impl Visitor for New {
        type Output = Arc<dyn Subject>;
        fn visit<P: Profile>(self) -> Self::Output {
            Arc::new(Words::<P>::for_class(CLASS))
        }
    }
    if profile == VISITED {
        return Arc::new(Visited::default());
    }
    profile::visit(profile, New).expect("jobs are made only for known profiles")
}

type Words<P> = Cache<NonZeroUsize, NonZeroUsize, P>;

#[inline(never)]
extern "C" fn look_up<P: Profile>(cache: &Words<P>, key: NonZeroUsize) -> Option<NonZeroUsize> {
    cache.get(key)
}

type LookUp<P> = extern "C" fn(&Words<P>, NonZeroUsize) -> Option<NonZeroUsize>;

/// Opaque, so that the function whose address is taken is the one that is called.
fn function<P: Profile>() -> LookUp<P> {
    std::hint::black_box(look_up::<P>)
}

fn raw<P: Profile>(cache: &Words<P>) -> &RawCache<Native, P> {
    // SAFETY: nothing is inserted through it.
    unsafe { seam::raw(cache) }
}

impl<P: Profile> Subject for Words<P> {
    fn get(&self, key: NonZeroUsize) -> usize {
        function::<P>()(self, key).map_or(0, usize::from)
    }

    fn entry(&self) -> u64 {
        function::<P>() as usize as u64
    }

    fn insert(&self, key: NonZeroUsize, value: NonZeroUsize) -> bool {
        Cache::insert(self, key, value).is_ok()
    }

    fn clear(&self) {
        Cache::clear(self);
    }

    fn capacity(&self) -> usize {
        Cache::capacity(self)
    }

    fn header(&self) -> (usize, usize) {
        use seam::{Memory, Site};
        let (buckets, mask) = raw(self).header();
        (Native::load(buckets, Site::UNDER_LOCK), Native::load(mask, Site::UNDER_LOCK))
    }

    fn table(&self) -> Option<(usize, seam::Extent)> {
        raw(self).table()
    }
}
