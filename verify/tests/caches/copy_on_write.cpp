// Design: an immutable sorted vector behind a shared_ptr, which each insert replaces with a copy.
// Mistake (-DBUG): the copy is stored with no comparison, so it can undo a clear or another insert.
#include "parts/no_garbage.h"
#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

namespace {
using Entries = std::vector<std::pair<uintptr_t, uintptr_t>>;
using Snapshot = std::shared_ptr<const Entries>;

Entries::const_iterator position(const Entries &entries, uintptr_t key) {
    return std::lower_bound(entries.begin(), entries.end(), Entries::value_type{key, 0});
}

uintptr_t find(const Entries &entries, uintptr_t key) {
    auto entry = position(entries, key);
    return entry != entries.end() && entry->first == key ? entry->second : 0;
}
} // namespace

struct mcache { Snapshot entries = std::make_shared<Entries>(); };

mcache *mcache_new() { return new mcache; }
void mcache_free(mcache *cache) { delete cache; }

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    return find(*std::atomic_load(&cache->entries), key);
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    for (Snapshot seen = std::atomic_load(&cache->entries); !find(*seen, key);) {
        auto copy = std::make_shared<Entries>(*seen);
        copy->emplace(position(*copy, key), key, value);
#ifdef BUG
        std::atomic_store(&cache->entries, Snapshot(copy)); // at fault
        break;
#else
        if (std::atomic_compare_exchange_strong(&cache->entries, &seen, Snapshot(copy))) break;
#endif
    }
    return 0;
}

void mcache_clear(mcache *cache) {
    std::atomic_store(&cache->entries, Snapshot(std::make_shared<Entries>()));
}
