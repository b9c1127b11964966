/* Design: a writer sleeps on a condition variable until the count of lookups falls to zero.
 * Mistake (-DBUG): the last reader signals without the mutex, so the wake-up can be lost. */
#include "parts/writers.h"

static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t drained = PTHREAD_COND_INITIALIZER;
static atomic_size_t readers;
static atomic_bool awaited;

static void wake_writer(void) {
#ifdef BUG
    pthread_cond_signal(&drained); /* at fault */
#else
    pthread_mutex_lock(&gate);
    pthread_cond_signal(&drained);
    pthread_mutex_unlock(&gate);
#endif
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    readers++;
    uintptr_t value = table_get(cache->table, key);
    if (--readers == 0 && awaited) wake_writer();
    return value;
}

static void begin_sweep(void) {
    pthread_mutex_lock(&gate);
    awaited = true;
    while (readers) pthread_cond_wait(&drained, &gate); /* at fault */
    awaited = false;
    pthread_mutex_unlock(&gate);
}

static bool may_be_held(const struct table *table) {
    (void)table;
    return false;
}

void mcache_clear(mcache *cache) { drop_table(cache); }
