/* For designs that reuse slots in place, and keep outgrown tables until the cache is freed. */
#pragma once
#include "no_garbage.h"
#include "table.h"

/* A lookup that ends even if the slots change under it. The caller must validate its answer. */
static inline uintptr_t racy_get(struct table *table, uintptr_t key) {
    for (size_t n = 0; table && n <= table->mask; n++) {
        struct slot *slot = &table->slots[(hash(key) + n) & table->mask];
        uintptr_t seen = atomic_load_explicit(&slot->key, memory_order_relaxed);
        if (!seen) break;
        if (seen == key) return atomic_load_explicit(&slot->value, memory_order_relaxed);
    }
    return 0;
}

static inline void add_if_absent(struct table *_Atomic *place, uintptr_t key, uintptr_t value) {
    struct table *old = atomic_load_explicit(place, memory_order_relaxed);
    if (table_get(old, key)) return;
    struct table *table = with_room(old);
    table_add(table, key, value);
    if (table == old) return;
    table->next = old;
    atomic_store_explicit(place, table, memory_order_release);
}

static inline void wipe(struct table *table) {
    if (!table) return;
    for (size_t i = 0; i <= table->mask; i++)
        atomic_store_explicit(&table->slots[i].key, 0, memory_order_relaxed);
    table->used = 0;
}

static inline void free_tables(struct table *table) {
    for (struct table *older; table; table = older) {
        older = table->next;
        free(table);
    }
}
