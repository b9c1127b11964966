/* Design: a plain table under a mutex, filled to seven eighths and then resized with realloc.
 * Mistake (-DBUG): the eighth rounds to nothing in the first table, so a miss there never ends. */
#include "parts/no_garbage.h"
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct entry { uintptr_t key, value; };
struct mcache {
    struct entry *entries;
    size_t size, used;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static size_t most_entries(size_t size) {
#ifdef BUG
    return size - size / 8;
#else
    return size * 7 / 8;
#endif
}

static struct entry *find(const mcache *cache, uintptr_t key) {
    size_t i = hash(key) % cache->size;
    while (cache->entries[i].key && cache->entries[i].key != key) i = (i + 1) % cache->size; /* at fault */
    return &cache->entries[i];
}

/* It drops the entries. */
static void resize(mcache *cache, size_t size) {
    if (!(cache->entries = realloc(cache->entries, size * sizeof(struct entry)))) abort();
    memset(cache->entries, 0, size * sizeof(struct entry));
    cache->size = size;
    cache->used = 0;
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    pthread_mutex_lock(&lock);
    uintptr_t value = find(cache, key)->value;
    pthread_mutex_unlock(&lock);
    return value;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    pthread_mutex_lock(&lock);
    if (cache->used == most_entries(cache->size)) resize(cache, 2 * cache->size);
    struct entry *entry = find(cache, key);
    if (!entry->key) {
        *entry = (struct entry){key, value};
        cache->used++;
    }
    pthread_mutex_unlock(&lock);
    return 0;
}

void mcache_clear(mcache *cache) {
    pthread_mutex_lock(&lock);
    resize(cache, 4);
    pthread_mutex_unlock(&lock);
}

mcache *mcache_new(void) {
    mcache *cache = calloc(1, sizeof *cache);
    if (cache) resize(cache, 4);
    return cache;
}

void mcache_free(mcache *cache) {
    if (cache) free(cache->entries);
    free(cache);
}
