/* Design: each cache has a mutex, and hands old tables to a global list that has another.
 * Mistake (-DBUG): a clear takes the two in one order and a growth in the other. */
#include "parts/table.h"
#include <pthread.h>

struct mcache {
    pthread_mutex_t lock;
    struct table *table;
};

static pthread_mutex_t garbage_lock = PTHREAD_MUTEX_INITIALIZER;
static struct table *garbage;
static size_t garbage_bytes;

/* Under both locks. */
static void replace(mcache *cache, struct table *table) {
    if (cache->table) {
        garbage_bytes += bytes_for(cache->table->mask + 1);
        cache->table->next = garbage;
        garbage = cache->table;
    }
    cache->table = table;
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    pthread_mutex_lock((pthread_mutex_t *)&cache->lock);
    uintptr_t value = table_get(cache->table, key);
    pthread_mutex_unlock((pthread_mutex_t *)&cache->lock);
    return value;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    pthread_mutex_lock(&cache->lock);
    if (!table_get(cache->table, key)) {
        struct table *table = with_room(cache->table);
        table_add(table, key, value);
        if (table != cache->table) {
            pthread_mutex_lock(&garbage_lock);
            replace(cache, table);
            pthread_mutex_unlock(&garbage_lock);
        }
    }
    pthread_mutex_unlock(&cache->lock);
    return 0;
}

void mcache_clear(mcache *cache) {
#ifdef BUG
    pthread_mutex_lock(&garbage_lock); /* at fault */
    pthread_mutex_lock(&cache->lock);  /* at fault */
#else
    pthread_mutex_lock(&cache->lock);
    pthread_mutex_lock(&garbage_lock);
#endif
    replace(cache, NULL);
    pthread_mutex_unlock(&garbage_lock);
    pthread_mutex_unlock(&cache->lock);
}

int mcache_collect(void) {
    pthread_mutex_lock(&garbage_lock);
    for (struct table *table; (table = garbage); free(table)) garbage = table->next;
    garbage_bytes = 0;
    pthread_mutex_unlock(&garbage_lock);
    return 0;
}

size_t mcache_garbage_bytes(void) {
    pthread_mutex_lock(&garbage_lock);
    size_t bytes = garbage_bytes;
    pthread_mutex_unlock(&garbage_lock);
    return bytes;
}

mcache *mcache_new(void) {
    mcache *cache = malloc(sizeof *cache);
    if (cache) *cache = (mcache){PTHREAD_MUTEX_INITIALIZER, NULL};
    return cache;
}

void mcache_free(mcache *cache) {
    if (cache) free(cache->table);
    free(cache);
}
