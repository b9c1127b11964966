//! Uses cache-core from outside its workspace.

use cache_core::Cache;
use std::num::NonZeroUsize;

static CACHE: Cache = Cache::new();

fn main() -> Result<(), cache_core::Error> {
    let (key, value) = (NonZeroUsize::MIN, NonZeroUsize::MAX);
    CACHE.insert(key, value)?;
    assert_eq!(CACHE.get(key), Some(value));
    CACHE.clear();
    assert_eq!(CACHE.get(key), None);
    assert_eq!(cache_core::collect().freed_tables, 1);
    println!("a new crate uses cache-core, under {}", cache_core::backend()?);
    Ok(())
}
