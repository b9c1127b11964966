// Design: a cache is one word until its first insert, which installs a locked map by compare-and-swap.
// Mistake (-DBUG): the loser of that race forgets the map that it made.
#include "parts/no_garbage.h"
#include <atomic>
#include <map>
#include <mutex>

struct mcache {
    struct Body {
        std::mutex lock;
        std::map<uintptr_t, uintptr_t> entries;
    };

    ~mcache() { delete body.load(); }

    Body &made() {
        Body *seen = body.load(std::memory_order_acquire);
        if (seen) return *seen;
        Body *fresh = new Body; // at fault
        if (body.compare_exchange_strong(seen, fresh, std::memory_order_acq_rel)) return *fresh; // at fault
#ifndef BUG
        delete fresh;
#endif
        return *seen;
    }

    std::atomic<Body *> body{nullptr};
};

mcache *mcache_new() { return new mcache; }
void mcache_free(mcache *cache) { delete cache; }

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    mcache::Body *body = cache->body.load(std::memory_order_acquire);
    if (!body) return 0;
    std::scoped_lock hold(body->lock);
    auto entry = body->entries.find(key);
    return entry == body->entries.end() ? 0 : entry->second;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    mcache::Body &body = cache->made();
    std::scoped_lock hold(body.lock);
    body.entries.emplace(key, value);
    return 0;
}

void mcache_clear(mcache *cache) {
    if (mcache::Body *body = cache->body.load(std::memory_order_acquire)) {
        std::scoped_lock hold(body->lock);
        body->entries.clear();
    }
}
