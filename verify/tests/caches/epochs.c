/* Design: each thread shows the epoch in which its lookup began; older garbage is freed.
 * Mistake (-DBUG): an acq_rel fence lets the table be loaded before the epoch is shown. */
#include "parts/records.h"
#include "parts/writers.h"

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    struct record *own = own_record();
    uintptr_t outer = atomic_load_explicit(&own->word, memory_order_relaxed);
    uintptr_t since = outer ? outer : atomic_load_explicit(&epoch, memory_order_acquire);
    atomic_store_explicit(&own->word, since, memory_order_release);
#ifdef BUG
    atomic_thread_fence(memory_order_acq_rel); /* at fault */
#else
    atomic_thread_fence(memory_order_seq_cst);
#endif
    uintptr_t value = table_get(atomic_load_explicit(&cache->table, memory_order_acquire), key);
    atomic_store_explicit(&own->word, outer, memory_order_release);
    return value;
}

static void begin_sweep(void) { atomic_thread_fence(memory_order_seq_cst); }

static bool may_be_held(const struct table *table) {
    for (struct record *record = records; record; record = record->next) {
        uintptr_t since = atomic_load_explicit(&record->word, memory_order_acquire);
        if (since && since <= table->retired_at) return true;
    }
    return false;
}

void mcache_clear(mcache *cache) { drop_table(cache); }
