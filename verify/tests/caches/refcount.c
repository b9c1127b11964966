/* Design: a lookup takes a reference to the table under a spin lock, all with the compiler's builtins.
 * Mistake (-DBUG): references are dropped relaxed, so the free is not ordered after others' reads. */
#include "parts/no_garbage.h"
#include "parts/table.h"

struct shared {
    int references;
    struct table *table;
};

struct mcache {
    char busy;
    struct shared *current;
};

static void lock(mcache *cache) {
    while (__sync_lock_test_and_set(&cache->busy, 1))
        while (__atomic_load_n(&cache->busy, __ATOMIC_RELAXED)) {}
}

static void unlock(mcache *cache) { __sync_lock_release(&cache->busy); }

static void release(struct shared *shared) {
    if (!shared) return;
#ifdef BUG
    if (__atomic_sub_fetch(&shared->references, 1, __ATOMIC_RELAXED)) return; /* at fault */
#else
    if (__atomic_sub_fetch(&shared->references, 1, __ATOMIC_RELEASE)) return;
#endif
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    free(shared->table);
    free(shared);
}

uintptr_t mcache_get(const mcache *constant, uintptr_t key) {
    mcache *cache = (mcache *)constant;
    lock(cache);
    struct shared *shared = cache->current;
    if (shared) __atomic_add_fetch(&shared->references, 1, __ATOMIC_RELAXED);
    unlock(cache);
    uintptr_t value = shared ? table_get(shared->table, key) : 0;
    release(shared);
    return value;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    lock(cache);
    struct table *old = cache->current ? cache->current->table : NULL;
    if (!table_get(old, key)) {
        struct table *table = with_room(old);
        table_add(table, key, value);
        if (table != old) {
            release(cache->current);
            if (!(cache->current = malloc(sizeof *cache->current))) abort();
            *cache->current = (struct shared){1, table};
        }
    }
    unlock(cache);
    return 0;
}

void mcache_clear(mcache *cache) {
    lock(cache);
    struct shared *old = cache->current;
    cache->current = NULL;
    unlock(cache);
    release(old);
}

mcache *mcache_new(void) { return calloc(1, sizeof(mcache)); }

void mcache_free(mcache *cache) {
    if (cache) release(cache->current);
    free(cache);
}
