// Design: the standard hash map under the standard shared mutex.
// Mistake (-DBUG): the entry is read after the lock is dropped, when a clear may have freed it.
#include "parts/no_garbage.h"
#include <mutex>
#include <shared_mutex>
#include <unordered_map>

struct mcache {
    mutable std::shared_mutex lock;
    std::unordered_map<uintptr_t, uintptr_t> entries;
};

mcache *mcache_new() { return new mcache; }
void mcache_free(mcache *cache) { delete cache; }

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    std::shared_lock hold(cache->lock);
    auto entry = cache->entries.find(key);
    if (entry == cache->entries.end()) return 0;
#ifdef BUG
    hold.unlock(); // at fault
#endif
    return entry->second; // at fault
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    std::unique_lock hold(cache->lock);
    cache->entries.try_emplace(key, value);
    return 0;
}

void mcache_clear(mcache *cache) {
    std::unique_lock hold(cache->lock);
    cache->entries.clear();
}
