/* Design: under a pthread rwlock, a clear only advances a generation, which outdates every entry.
 * Mistake (-DBUG): nothing is wiped when the generation wraps, so entries return after 256 clears. */
#define _POSIX_C_SOURCE 200809L
#include "parts/no_garbage.h"
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

struct entry {
    uintptr_t key, value;
    uint8_t generation;
};

struct mcache {
    pthread_rwlock_t lock;
    struct entry *entries;
    size_t size, used;
    uint8_t generation;
};

static bool is_live(const mcache *cache, const struct entry *entry) {
    return entry->key && entry->generation == cache->generation; /* at fault */
}

static struct entry *find(const mcache *cache, uintptr_t key) {
    for (size_t i = hash(key);; i++) {
        struct entry *entry = &cache->entries[i % cache->size];
        if (!is_live(cache, entry) || entry->key == key) return entry;
    }
}

static void grow(mcache *cache) {
    struct entry *old = cache->entries;
    size_t old_size = cache->size;
    cache->size = 2 * old_size + 3;
    if (!(cache->entries = calloc(cache->size, sizeof *old))) abort();
    for (size_t i = 0; i < old_size; i++)
        if (is_live(cache, &old[i])) *find(cache, old[i].key) = old[i];
    free(old);
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    pthread_rwlock_t *lock = (pthread_rwlock_t *)&cache->lock;
    pthread_rwlock_rdlock(lock);
    struct entry *entry = find(cache, key);
    uintptr_t value = is_live(cache, entry) ? entry->value : 0;
    pthread_rwlock_unlock(lock);
    return value;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    pthread_rwlock_wrlock(&cache->lock);
    if (!is_live(cache, find(cache, key))) {
        if (2 * cache->used++ >= cache->size) grow(cache);
        *find(cache, key) = (struct entry){key, value, cache->generation};
    }
    pthread_rwlock_unlock(&cache->lock);
    return 0;
}

void mcache_clear(mcache *cache) {
    pthread_rwlock_wrlock(&cache->lock);
    cache->used = 0;
    cache->generation++; /* at fault */
#ifndef BUG
    if (!cache->generation) memset(cache->entries, 0, cache->size * sizeof *cache->entries);
#endif
    pthread_rwlock_unlock(&cache->lock);
}

mcache *mcache_new(void) {
    mcache *cache = calloc(1, sizeof *cache);
    if (!cache) return NULL;
    pthread_rwlock_init(&cache->lock, NULL);
    grow(cache);
    return cache;
}

void mcache_free(mcache *cache) {
    if (!cache) return;
    pthread_rwlock_destroy(&cache->lock);
    free(cache->entries);
    free(cache);
}
