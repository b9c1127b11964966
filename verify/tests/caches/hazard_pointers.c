/* Design: a lookup borrows a hazard pointer, and names its table there.
 * Mistake (-DBUG): it does not look again after naming the table, which may be gone by then. */
#include "parts/records.h"
#include "parts/writers.h"

static struct table *protect(const mcache *cache, struct record *hazard) {
    struct table *table = atomic_load(&cache->table); /* at fault */
    for (;;) {
        atomic_store(&hazard->word, (uintptr_t)table); /* at fault */
#ifndef BUG
        struct table *named = table;
        if ((table = atomic_load(&cache->table)) != named) continue;
#endif
        return table;
    }
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    struct record *hazard = take_record();
    uintptr_t value = table_get(protect(cache, hazard), key);
    atomic_store_explicit(&hazard->word, 0, memory_order_release);
    give_back(hazard);
    return value;
}

static void begin_sweep(void) { atomic_thread_fence(memory_order_seq_cst); }

static bool may_be_held(const struct table *table) {
    for (struct record *hazard = records; hazard; hazard = hazard->next)
        if (atomic_load(&hazard->word) == (uintptr_t)table) return true;
    return false;
}

void mcache_clear(mcache *cache) { drop_table(cache); }
