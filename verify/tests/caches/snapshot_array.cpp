// Design: an array that only grows at its end, with its count beside it; a reader count guards frees.
// Mistake (-DBUG): the array and the count are loaded once each, so an old array can get a new count.
#include "parts/seven.h"
#include <algorithm>
#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

namespace {
struct Entry { uintptr_t key, value; };

std::mutex writers;
std::atomic<size_t> readers;
std::vector<std::unique_ptr<Entry[]>> garbage;
size_t garbage_bytes;

int sweep() {
    if (!garbage.empty() && readers) return -EAGAIN;
    garbage.clear();
    garbage_bytes = 0;
    return 0;
}
} // namespace

struct mcache {
    ~mcache() { delete[] entries.load(); }

    uintptr_t find(uintptr_t key) const {
        const Entry *first = entries; // at fault
        size_t length = count.load(std::memory_order_acquire); // at fault
#ifndef BUG
        if (first != entries) return 0;
#endif
        for (size_t i = 0; first && i < length; i++)
            if (first[i].key == key) return first[i].value; // at fault
        return 0;
    }

    void replace(Entry *array, size_t room) {
        if (Entry *old = entries.exchange(array)) garbage.emplace_back(old);
        garbage_bytes += capacity * sizeof(Entry);
        capacity = room;
        sweep();
    }

    std::atomic<Entry *> entries{nullptr};
    std::atomic<size_t> count{0};
    size_t capacity = 0;
};

mcache *mcache_new() { return new mcache; }
void mcache_free(mcache *cache) { delete cache; }

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    readers++;
    uintptr_t value = cache->find(key);
    readers.fetch_sub(1, std::memory_order_release);
    return value;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    std::lock_guard hold(writers);
    if (cache->find(key)) return 0;
    size_t count = cache->count;
    if (count == cache->capacity) {
        size_t room = std::max<size_t>(2, 2 * count);
        Entry *larger = new Entry[room];
        std::copy_n(cache->entries.load(), count, larger);
        cache->replace(larger, room);
    }
    cache->entries.load()[count] = {key, value};
    cache->count.store(count + 1, std::memory_order_release);
    return 0;
}

void mcache_clear(mcache *cache) {
    std::lock_guard hold(writers);
    cache->count = 0;
    cache->replace(nullptr, 0);
}

int mcache_collect() {
    std::lock_guard hold(writers);
    return sweep();
}

size_t mcache_garbage_bytes() {
    std::lock_guard hold(writers);
    return garbage_bytes;
}
