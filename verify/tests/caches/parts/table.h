/* An open-addressed table, at most half full, for one writer and any readers. */
#pragma once
#include "seven.h"
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

struct slot { _Atomic uintptr_t key, value; };
struct table {
    struct table *next;
    uint64_t retired_at;
    size_t mask, used;
    struct slot slots[];
};

static inline size_t bytes_for(size_t slots) {
    return sizeof(struct table) + slots * sizeof(struct slot);
}

/* The key's slot, or the empty one that ends its probe. */
static inline struct slot *probe(struct table *table, uintptr_t key, bool *found) {
    for (size_t i = hash(key);; i++) {
        struct slot *slot = &table->slots[i & table->mask];
        uintptr_t seen = atomic_load_explicit(&slot->key, memory_order_acquire);
        *found = seen != 0;
        if (!seen || seen == key) return slot;
    }
}

static inline uintptr_t table_get(struct table *table, uintptr_t key) {
    bool found = false;
    struct slot *slot = table ? probe(table, key, &found) : NULL;
    return found ? atomic_load_explicit(&slot->value, memory_order_relaxed) : 0;
}

/* The key must be absent. */
static inline void table_add(struct table *table, uintptr_t key, uintptr_t value) {
    bool found;
    struct slot *slot = probe(table, key, &found);
    atomic_store_explicit(&slot->value, value, memory_order_relaxed);
    atomic_store_explicit(&slot->key, key, memory_order_release);
    table->used++;
}

/* The table itself if another entry fits, and else a larger copy. */
static inline struct table *with_room(struct table *old) {
    if (old && 2 * old->used <= old->mask) return old;
    size_t slots = old ? 2 * (old->mask + 1) : 4;
    struct table *table = calloc(1, bytes_for(slots));
    if (!table) abort();
    table->mask = slots - 1;
    for (size_t i = 0; old && i <= old->mask; i++) {
        uintptr_t key = atomic_load_explicit(&old->slots[i].key, memory_order_relaxed);
        if (key) table_add(table, key, table_get(old, key));
    }
    return table;
}
