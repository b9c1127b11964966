//! Counts, for one cache and for all.

use cache_core::Cache;

use crate::guard::contained;

#[unsafe(no_mangle)]
pub extern "C" fn mcache_count(cache: Option<&Cache>) -> usize {
    contained(0, || cache.map_or(0, Cache::len))
}

#[unsafe(no_mangle)]
pub extern "C" fn mcache_capacity(cache: Option<&Cache>) -> usize {
    contained(0, || cache.map_or(0, Cache::capacity))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mcache_get_statistics(statistics: *mut u8, size: usize) -> usize {
    if statistics.is_null() {
        return 0;
    }
    contained(0, || {
        let fields = fields();
        let known = size.min(size_of_val(&fields));
        // SAFETY: the header asks for `size` writable bytes.
        unsafe {
            statistics.write_bytes(0, size);
            statistics.copy_from_nonoverlapping(fields.as_ptr().cast(), known);
        }
        known
    })
}

/// In the order of `mcache_statistics`.
fn fields() -> [u64; 12] {
    let all = cache_core::statistics();
    [
        all.live.iter().map(|live| live.tables as u64).sum(),
        all.live.iter().map(|live| live.bytes as u64).sum(),
        all.allocations,
        all.growths,
        all.collections,
        all.deferrals,
        all.frees,
        all.garbage_bytes as u64,
        all.garbage_limit as u64,
        all.refused_inserts,
        all.restarts,
        all.samples_inside,
    ]
}
