//! What a scenario runs on: cache-core under one profile, or any C library.

mod hooks;
mod imports;
pub mod library;
pub mod native;

use cache_core::Backend;
use suite_common::history::Eviction;

/// An implementation of the cache, in the terms of the C interface.
pub trait Subject: Send + Sync {
    fn cache(&self) -> Box<dyn Map>;

    /// `Ok` if all earlier garbage is freed, or else why some is kept.
    fn collect(&self) -> Result<(), String>;

    /// As `collect`, for a caller that expects an obstacle and will not have it waited out.
    fn collect_briefly(&self) -> Result<(), String> {
        self.collect()
    }

    /// Which inserts may drop entries.
    fn eviction(&self) -> Eviction {
        Eviction::ByAnyInsert
    }

    fn garbage_bytes(&self) -> usize;

    /// `None` for a library, whose insides are unknown.
    fn backend(&self) -> Option<Backend> {
        None
    }

    fn statistics(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }
}

/// One cache. Dropping it frees it.
pub trait Map: Send + Sync {
    /// 0 is a miss.
    fn get(&self, key: usize) -> usize;

    /// 0, or a negated `errno`.
    fn insert(&self, key: usize, value: usize) -> i32;

    fn clear(&self);

    /// Where the table lies, if the subject tells.
    fn table(&self) -> Option<std::ops::Range<usize>> {
        None
    }

    /// The number of entries, if the subject tells.
    fn entries(&self) -> Option<usize> {
        None
    }
}
