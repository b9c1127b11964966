/* Writers under one lock, with a list of replaced tables. The includer supplies mcache_get,
 * mcache_clear, and the two functions that tell when a table may be freed. */
#pragma once
#include "table.h"
#include <pthread.h>

/* Called under the lock, after the garbage went out of reach and before any of it is judged. */
static void begin_sweep(void);
static bool may_be_held(const struct table *table);

struct mcache { struct table *_Atomic table; };

static pthread_mutex_t writers = PTHREAD_MUTEX_INITIALIZER;
static struct table *garbage;
/* One more than the number of tables that were ever replaced. */
static _Atomic uint64_t epoch = 1;

static int sweep(void) {
    if (garbage) begin_sweep();
    for (struct table **link = &garbage, *table; (table = *link);) {
        if (may_be_held(table)) {
            link = &table->next;
        } else {
            *link = table->next;
            free(table);
        }
    }
    return garbage ? -EAGAIN : 0;
}

static void replace(mcache *cache, struct table *table) {
    struct table *old = atomic_exchange(&cache->table, table);
    if (!old) return;
    old->retired_at = atomic_fetch_add_explicit(&epoch, 1, memory_order_release);
    old->next = garbage;
    garbage = old;
    sweep();
}

static inline void drop_table(mcache *cache) {
    pthread_mutex_lock(&writers);
    replace(cache, NULL);
    pthread_mutex_unlock(&writers);
}

mcache *mcache_new(void) { return calloc(1, sizeof(mcache)); }

void mcache_free(mcache *cache) {
    if (cache) free(cache->table);
    free(cache);
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    pthread_mutex_lock(&writers);
    struct table *old = atomic_load_explicit(&cache->table, memory_order_relaxed);
    if (!table_get(old, key)) {
        struct table *table = with_room(old);
        table_add(table, key, value);
        if (table != old) replace(cache, table);
    }
    pthread_mutex_unlock(&writers);
    return 0;
}

int mcache_collect(void) {
    pthread_mutex_lock(&writers);
    int status = sweep();
    pthread_mutex_unlock(&writers);
    return status;
}

size_t mcache_garbage_bytes(void) {
    size_t bytes = 0;
    pthread_mutex_lock(&writers);
    for (struct table *table = garbage; table; table = table->next)
        bytes += bytes_for(table->mask + 1);
    pthread_mutex_unlock(&writers);
    return bytes;
}
