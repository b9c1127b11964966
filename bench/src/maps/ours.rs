//! cache-core's cache, as a Rust program uses it.

use super::{Build, Concurrent, Entry, Map, Role, Word};
use cache_core::Cache;

impl Map for Cache {
    const NAME: &'static str = "mcache";
    const ROLE: Role = Role::Subject;
    type Held = ();

    #[inline(always)]
    fn get(&self, key: Word, _: &()) -> usize {
        Cache::get(self, key).map_or(0, Word::get)
    }
}

impl Build for Cache {
    fn build(entries: &[Entry]) -> Self {
        Self::new().filled(entries)
    }
}

impl Concurrent for Cache {
    fn insert(&self, (key, value): Entry) {
        Cache::insert(self, key, value).expect("there is memory for a table");
    }
}
