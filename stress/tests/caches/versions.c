/* A cache that reuses its slots in place, with versions that tell a reader so. It is sound unless
 * a counter is given too few bits.
 *
 * -DVERSION_BITS=n  the width of a version; with none, a clear in place goes unnoticed
 * -DPER_SLOT        each slot has a version, and not only the cache
 * -DVALUE_FIRST     a lookup loads a slot's value before its key
 * -DERA_BITS=n      a clear wipes nothing, and only outdates the entries with a stamp this wide
 * -DSLOTS=n         the size of the first table */
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>

#ifndef VERSION_BITS
#define VERSION_BITS 63
#endif
#ifndef SLOTS
#define SLOTS 4
#endif
#ifdef PER_SLOT
#define VERSION(table, slot) (slot)->version
#else
#define VERSION(table, slot) (table)->version
#endif
#define LOW(word, bits) ((word) & ((UINT64_C(1) << (bits)) - 1))

struct slot { _Atomic uint64_t version, era, key, value; };
struct table {
    struct table *older;
    _Atomic uint64_t version, era;
    size_t size, used;
    struct slot slots[];
};
typedef struct { struct table *_Atomic table; } mcache;

static pthread_mutex_t writers = PTHREAD_MUTEX_INITIALIZER;

static struct slot *nth(struct table *table, uintptr_t key, size_t n) {
    return &table->slots[((key * 0x9e3779b97f4a7c15 >> 40) + n) & (table->size - 1)];
}

static uint64_t key_in(struct table *table, struct slot *slot) {
    return slot->era == table->era ? slot->key : 0;
}

static void write_slot(struct table *table, struct slot *slot, uintptr_t key, uintptr_t value) {
    VERSION(table, slot)++;
    slot->era = table->era;
    slot->value = value;
    slot->key = key;
    VERSION(table, slot)++;
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    struct table *table = cache->table;
    for (size_t n = 0; n < table->size; n++) {
        struct slot *slot = nth(table, key, n);
        uint64_t version = LOW(VERSION(table, slot), VERSION_BITS);
#ifdef VALUE_FIRST
        uint64_t value = slot->value, found = key_in(table, slot);
#else
        uint64_t found = key_in(table, slot), value = slot->value;
#endif
        if (!found || version % 2 || version != LOW(VERSION(table, slot), VERSION_BITS)) break;
        if (found == key) return value;
    }
    return 0;
}

/* It drops the entries. */
static struct table *grow(mcache *cache) {
    size_t size = cache->table ? 2 * cache->table->size : SLOTS;
    struct table *table = calloc(1, sizeof *table + size * sizeof(struct slot));
    if (!table) abort();
    table->older = cache->table;
    table->size = size;
    return cache->table = table;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!key || !value) return -EINVAL;
    pthread_mutex_lock(&writers);
    if (!mcache_get(cache, key)) {
        struct table *table = cache->table;
        if (table->used == table->size * 3 / 4) table = grow(cache);
        size_t n = 0;
        while (n < table->size && key_in(table, nth(table, key, n))) n++;
        write_slot(table, nth(table, key, n), key, value);
        table->used++;
    }
    pthread_mutex_unlock(&writers);
    return 0;
}

void mcache_clear(mcache *cache) {
    pthread_mutex_lock(&writers);
    struct table *table = cache->table;
#ifdef ERA_BITS
    if (table->used) table->era = LOW(table->era + 1, ERA_BITS);
#else
    for (struct slot *slot = table->slots; slot < table->slots + table->size; slot++)
        if (slot->key) write_slot(table, slot, 0, 0);
#endif
    table->used = 0;
    pthread_mutex_unlock(&writers);
}

mcache *mcache_new(void) {
    mcache *cache = calloc(1, sizeof *cache);
    if (cache) grow(cache);
    return cache;
}

void mcache_free(mcache *cache) {
    for (struct table *table = cache->table, *older; table; table = older) {
        older = table->older;
        free(table);
    }
    free(cache);
}

int mcache_collect(void) { return 0; }
size_t mcache_garbage_bytes(void) { return 0; }
