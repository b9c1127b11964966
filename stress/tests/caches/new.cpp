// A list under a lock, whose arrays come from the spelling of `new` that $SPELLING numbers.
// $PLANTED adds a stray read whose result is ignored, so that only a guard page can show it.
#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>
#include <pthread.h>
#include <string>

namespace {
struct Entry { uintptr_t key, value; };

constexpr std::align_val_t wide{64};
const int spelling = std::atoi(std::getenv("SPELLING"));
const std::string planted = std::getenv("PLANTED");
pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

void *allocate(size_t bytes) {
    switch (spelling) {
    case 0: return operator new(bytes);
    case 1: return operator new[](bytes);
    case 2: return operator new(bytes, std::nothrow);
    case 3: return operator new[](bytes, std::nothrow);
    case 4: return operator new(bytes, wide);
    case 5: return operator new[](bytes, wide);
    case 6: return operator new(bytes, wide, std::nothrow);
    default: return operator new[](bytes, wide, std::nothrow);
    }
}

void release(void *block, size_t bytes) {
    switch (spelling) {
    case 0: return operator delete(block, bytes);
    case 1: return operator delete[](block);
    case 2: return operator delete(block, std::nothrow);
    case 3: return operator delete[](block, bytes);
    case 4: return operator delete(block, bytes, wide);
    case 5: return operator delete[](block, wide);
    case 6: return operator delete(block, wide, std::nothrow);
    default: return operator delete[](block, bytes, wide);
    }
}

void glance(const volatile Entry *entry) { [[maybe_unused]] uintptr_t ignored = entry->key; }

struct Locked {
    Locked() { pthread_mutex_lock(&lock); }
    ~Locked() { pthread_mutex_unlock(&lock); }
};
} // namespace

struct mcache {
    uintptr_t find(uintptr_t key) const {
        for (size_t i = 0; i < used; i++)
            if (entries[i].key == key) return entries[i].value;
        return 0;
    }

    void grow() {
        Entry *old = entries;
        entries = static_cast<Entry *>(allocate(2 * room * sizeof(Entry)));
        std::memcpy(entries, old, used * sizeof(Entry));
        if (planted == "READS_PAST_END") glance(old + room);
        release(old, room * sizeof(Entry));
        if (planted == "READS_FREED") glance(old);
        room *= 2;
        history.append(room, '+');
    }

    size_t used = 0, room = 4;
    Entry *entries = static_cast<Entry *>(allocate(room * sizeof(Entry)));
    // Its blocks pass between this library and the C++ runtime's.
    std::string history{"long enough to be on the heap"};
};

extern "C" {
mcache *mcache_new() { return new mcache; }

void mcache_free(mcache *cache) {
    release(cache->entries, cache->room * sizeof(Entry));
    delete cache;
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    Locked locked;
    return cache->find(key);
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!key || !value) return -EINVAL;
    Locked locked;
    if (cache->find(key)) return 0;
    if (cache->used == cache->room) cache->grow();
    cache->entries[cache->used++] = {key, value};
    return 0;
}

void mcache_clear(mcache *cache) {
    Locked locked;
    cache->used = 0;
}

int mcache_collect() { return 0; }
size_t mcache_garbage_bytes() { return 0; }
}
