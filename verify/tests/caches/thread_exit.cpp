// Design: each reader locks a mutex of its own, in a thread-local, and a writer locks them all.
// Mistake (-DBUG): an exiting thread leaves the list of readers without the list's lock.
#include "parts/no_garbage.h"
#include <algorithm>
#include <map>
#include <mutex>
#include <vector>

namespace {
struct Registry {
    std::mutex lock;
    std::vector<std::mutex *> readers;
};

// It is never destroyed, since threads may outlive the statics.
Registry &registry() {
    static Registry *const only = new Registry;
    return *only;
}

struct Reader {
    Reader() {
        std::lock_guard hold(registry().lock);
        registry().readers.push_back(&lock);
    }

    ~Reader() {
#ifndef BUG
        std::lock_guard hold(registry().lock);
#endif
        auto &readers = registry().readers;
        readers.erase(std::find(readers.begin(), readers.end(), &lock)); // at fault
    }

    std::mutex lock;
};

template <class Write> void exclusively(Write write) {
    std::lock_guard hold(registry().lock);
    for (std::mutex *reader : registry().readers) reader->lock();
    write();
    for (std::mutex *reader : registry().readers) reader->unlock();
}
} // namespace

struct mcache { std::map<uintptr_t, uintptr_t> entries; };

mcache *mcache_new() { return new mcache; }
void mcache_free(mcache *cache) { delete cache; }

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    thread_local Reader reader;
    std::lock_guard hold(reader.lock);
    return cache->entries.count(key) ? cache->entries.at(key) : 0;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    exclusively([&] { cache->entries.emplace(key, value); });
    return 0;
}

void mcache_clear(mcache *cache) {
    exclusively([&] { cache->entries.clear(); });
}
