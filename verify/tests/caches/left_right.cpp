// Design: two copies of a list. A writer changes the idle one, turns readers to it, and waits for the rest.
// Mistake (-DBUG): a reader does not check its side again after it is counted there.
#include "parts/no_garbage.h"
#include <atomic>
#include <mutex>
#include <thread>
#include <vector>

struct mcache {
    struct Entry { uintptr_t key, value; };
    using Entries = std::vector<Entry>;

    struct alignas(64) Side {
        mutable std::atomic<unsigned> readers{0};
        Entries entries;
    };

    static uintptr_t find(const Entries &entries, uintptr_t key) {
        for (const Entry &entry : entries)
            if (entry.key == key) return entry.value;
        return 0;
    }

    const Side &enter() const {
        for (;;) {
            bool side = active; // at fault
            sides[side].readers++; // at fault
#ifndef BUG
            if (active != side) {
                sides[side].readers--;
                continue;
            }
#endif
            return sides[side];
        }
    }

    template <class Change> void write(Change change) {
        std::lock_guard hold(writers);
        bool old = active;
        change(sides[!old].entries);
        active = !old;
        while (sides[old].readers) std::this_thread::yield();
        change(sides[old].entries);
    }

    Side sides[2];
    std::atomic<bool> active{false};
    std::mutex writers;
};

mcache *mcache_new() { return new mcache; }
void mcache_free(mcache *cache) { delete cache; }

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    const mcache::Side &side = cache->enter();
    uintptr_t value = mcache::find(side.entries, key);
    side.readers--;
    return value;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    cache->write([=](mcache::Entries &entries) {
        if (!mcache::find(entries, key)) entries.push_back({key, value});
    });
    return 0;
}

void mcache_clear(mcache *cache) {
    cache->write([](mcache::Entries &entries) { entries.clear(); });
}
