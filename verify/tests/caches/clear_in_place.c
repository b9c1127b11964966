/* Design: write-once slots, and a reader count that guards frees.
 * Mistake (-DBUG): a clear wipes the keys in place, so a matched slot can pass to another key. */
#include "parts/writers.h"

static atomic_size_t readers;

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    atomic_fetch_add(&readers, 1);
    uintptr_t value = table_get(atomic_load(&cache->table), key);
    atomic_fetch_sub_explicit(&readers, 1, memory_order_release);
    return value;
}

static void begin_sweep(void) {}

static bool may_be_held(const struct table *table) {
    (void)table;
    return atomic_load(&readers);
}

void mcache_clear(mcache *cache) {
#ifdef BUG
    pthread_mutex_lock(&writers);
    struct table *table = cache->table;
    for (size_t i = 0; table && i <= table->mask; i++) table->slots[i].key = 0; /* at fault */
    if (table) table->used = 0;
    pthread_mutex_unlock(&writers);
#else
    drop_table(cache);
#endif
}
