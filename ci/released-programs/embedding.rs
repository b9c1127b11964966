use cache_core::{Cache, Reclaim};

fn main() -> Result<(), cache_core::Error> {
    // Optional, and only before the first insert.
    cache_core::configure(Reclaim::Auto)?;
    cache_core::set_garbage_limit(8 << 20);

    static SELECTOR: &str = "double";
    static CACHE: Cache<&'static &str, fn(u32) -> u32> = Cache::with_max_capacity(1 << 12);

    let double = CACHE.get_or_insert_with(&SELECTOR, || |n| 2 * n)?;
    assert_eq!(double(21), 42);

    CACHE.clear();
    if let Some(obstacle) = cache_core::collect().obstacle {
        eprintln!("garbage kept: {obstacle}");
    }
    Ok(())
}
