/* Design: readers raise a mark with no fence, and the writer fences for them with membarrier.
 * Mistake (-DBUG): the writer's barrier orders only its own thread. */
#define _GNU_SOURCE
#include "parts/records.h"
#include "parts/writers.h"
#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

__attribute__((constructor)) static void ask_for_barriers(void) {
    if (syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0)) abort();
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    struct record *own = own_record();
    uintptr_t depth = atomic_load_explicit(&own->word, memory_order_relaxed);
    atomic_store_explicit(&own->word, depth + 1, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst);
    uintptr_t value = table_get(atomic_load_explicit(&cache->table, memory_order_acquire), key);
    atomic_store_explicit(&own->word, depth, memory_order_release);
    return value;
}

static void begin_sweep(void) {
#ifdef BUG
    atomic_thread_fence(memory_order_seq_cst); /* at fault */
#else
    if (syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0)) abort();
#endif
}

static bool may_be_held(const struct table *table) {
    (void)table;
    for (struct record *record = records; record; record = record->next)
        if (atomic_load_explicit(&record->word, memory_order_acquire)) return true;
    return false;
}

void mcache_clear(mcache *cache) { drop_table(cache); }
