/* Design: a clear wipes in place and advances a version, which a lookup reads before and after.
 * Mistake (-DBUG): the version has eight bits, so a lookup that sleeps through 128 clears is fooled. */
#include "parts/in_place.h"
#include <pthread.h>

#ifdef BUG
typedef uint8_t version_t;
#else
typedef uint64_t version_t;
#endif

struct mcache {
    _Atomic version_t version;
    struct table *_Atomic table;
};

static pthread_mutex_t writers = PTHREAD_MUTEX_INITIALIZER;

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    version_t before = cache->version;
    uintptr_t value = racy_get(cache->table, key);
    atomic_thread_fence(memory_order_acquire);
    return before % 2 == 0 && cache->version == before ? value : 0; /* at fault */
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    pthread_mutex_lock(&writers);
    /* A lookup that sees the new value must see the clear that vacated its slot. */
    atomic_thread_fence(memory_order_release);
    add_if_absent(&cache->table, key, value);
    pthread_mutex_unlock(&writers);
    return 0;
}

void mcache_clear(mcache *cache) {
    pthread_mutex_lock(&writers);
    cache->version++;
    atomic_thread_fence(memory_order_release);
    wipe(cache->table);
    cache->version++;
    pthread_mutex_unlock(&writers);
}

mcache *mcache_new(void) { return calloc(1, sizeof(mcache)); }

void mcache_free(mcache *cache) {
    if (cache) free_tables(cache->table);
    free(cache);
}
