/* Design: one sequence word is the writers' spin lock, and readers retry until it stands still.
 * Mistake (-DBUG): no fence follows the lock, so a write can be seen before the word is odd. */
#include "parts/in_place.h"
#include <sched.h>

struct mcache {
    _Atomic uint64_t sequence;
    struct table *_Atomic table;
};

static uint64_t await_even(const mcache *cache) {
    uint64_t sequence;
    while ((sequence = atomic_load_explicit(&cache->sequence, memory_order_acquire)) & 1)
        sched_yield();
    return sequence;
}

static uint64_t begin_write(mcache *cache) {
    uint64_t even;
    do even = await_even(cache);
    while (!atomic_compare_exchange_weak(&cache->sequence, &even, even + 1)); /* at fault */
#ifndef BUG
    atomic_thread_fence(memory_order_release);
#endif
    return even;
}

static void end_write(mcache *cache, uint64_t even) {
    atomic_store_explicit(&cache->sequence, even + 2, memory_order_release);
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    for (;;) {
        uint64_t before = await_even(cache);
        uintptr_t value = racy_get(atomic_load_explicit(&cache->table, memory_order_acquire), key);
        atomic_thread_fence(memory_order_acquire);
        if (atomic_load_explicit(&cache->sequence, memory_order_relaxed) == before) return value;
    }
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    uint64_t even = begin_write(cache);
    add_if_absent(&cache->table, key, value);
    end_write(cache, even);
    return 0;
}

void mcache_clear(mcache *cache) {
    uint64_t even = begin_write(cache);
    wipe(cache->table);
    end_write(cache, even);
}

mcache *mcache_new(void) { return calloc(1, sizeof(mcache)); }

void mcache_free(mcache *cache) {
    if (cache) free_tables(cache->table);
    free(cache);
}
