/* A method cache of Apple's design, for `cache-verify --source`.
 *
 * The writer publishes the buckets and then the mask, and the reader loads them in the other order.
 * A table is freed once no thread's PC is in the reader. Each of these makes the check fail:
 *
 *   -DMASK_FIRST    the mask is published before the buckets
 *   -DSHORT_RANGE   the buckets are loaded before the reader's range begins
 *
 * With -DRESTART, readers are restarted as by rseq, where they would have been sampled. */
#include <errno.h>
#include <mcache_model.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>

struct bucket { _Atomic uintptr_t key, value; };
struct table { struct table *next; size_t bytes; struct bucket buckets[]; };
typedef struct mcache { struct table *_Atomic table; _Atomic uint32_t mask; uint32_t occupied; } mcache;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct table *garbage;

static struct table *new_table(size_t capacity) {
    size_t bytes = sizeof(struct table) + capacity * sizeof(struct bucket);
    struct table *table = calloc(1, bytes);
    if (table) table->bytes = bytes;
    return table;
}

/* An older mask may see a newer table as full, so the probe is bounded. */
static uintptr_t probe(struct table *table, uint32_t mask, uintptr_t key) {
    for (uint32_t n = 0; n <= mask; n++) {
        struct bucket *bucket = &table->buckets[(key + n) & mask];
        uintptr_t seen = atomic_load_explicit(&bucket->key, memory_order_acquire);
        if (seen == 0) break;
        if (seen == key) return atomic_load_explicit(&bucket->value, memory_order_relaxed);
    }
    return 0;
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    uint32_t mask = atomic_load_explicit(&cache->mask, memory_order_acquire);
#ifdef SHORT_RANGE
    struct table *table = atomic_load_explicit(&cache->table, memory_order_acquire);
    mcache_range_begin();
#else
    mcache_range_begin();
    struct table *table = atomic_load_explicit(&cache->table, memory_order_acquire);
#endif
    uintptr_t value = probe(table, mask, key);
    mcache_range_end();
    return value;
}

/* Under the lock. The entries are dropped, and a cache never shrinks. */
static int replace(mcache *cache, uint32_t mask) {
    struct table *table = new_table(mask + 1);
    struct table *old = atomic_load_explicit(&cache->table, memory_order_relaxed);
    if (!table) return -ENOMEM;
#ifdef MASK_FIRST
    atomic_store_explicit(&cache->mask, mask, memory_order_release);
    atomic_store_explicit(&cache->table, table, memory_order_release);
#else
    atomic_store_explicit(&cache->table, table, memory_order_release);
    atomic_store_explicit(&cache->mask, mask, memory_order_release);
#endif
    cache->occupied = 0;
    old->next = garbage;
    garbage = old;
    return 0;
}

static int add(mcache *cache, uintptr_t key, uintptr_t value) {
    uint32_t mask = atomic_load_explicit(&cache->mask, memory_order_relaxed);
    if (probe(atomic_load_explicit(&cache->table, memory_order_relaxed), mask, key)) return 0;
    if (4 * (cache->occupied + 1) > 3 * (mask + 1) && replace(cache, mask = 2 * mask + 1)) return -ENOMEM;
    struct bucket *buckets = atomic_load_explicit(&cache->table, memory_order_relaxed)->buckets;
    size_t i = key & mask;
    while (atomic_load_explicit(&buckets[i].key, memory_order_relaxed)) i = (i + 1) & mask;
    atomic_store_explicit(&buckets[i].value, value, memory_order_relaxed);
    atomic_store_explicit(&buckets[i].key, key, memory_order_release);
    cache->occupied++;
    return 0;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!key || !value) return -EINVAL;
    pthread_mutex_lock(&lock);
    int status = add(cache, key, value);
    pthread_mutex_unlock(&lock);
    return status;
}

void mcache_clear(mcache *cache) {
    pthread_mutex_lock(&lock);
    if (replace(cache, atomic_load_explicit(&cache->mask, memory_order_relaxed))) abort();
    pthread_mutex_unlock(&lock);
}

static int readers_may_hold_garbage(void) {
#ifdef RESTART
    mcache_restart_ranges();
    return 0;
#else
    return mcache_any_thread_in_range();
#endif
}

int mcache_collect(void) {
    pthread_mutex_lock(&lock);
    int status = garbage && readers_may_hold_garbage() ? -EAGAIN : 0;
    for (struct table *table; !status && (table = garbage); free(table)) garbage = table->next;
    pthread_mutex_unlock(&lock);
    return status;
}

size_t mcache_garbage_bytes(void) {
    size_t bytes = 0;
    pthread_mutex_lock(&lock);
    for (struct table *table = garbage; table; table = table->next) bytes += table->bytes;
    pthread_mutex_unlock(&lock);
    return bytes;
}

mcache *mcache_new(void) {
    mcache *cache = malloc(sizeof *cache);
    struct table *table = new_table(4);
    if (!cache || !table) return free(cache), free(table), NULL;
    atomic_init(&cache->table, table);
    atomic_init(&cache->mask, 3);
    cache->occupied = 0;
    return cache;
}

void mcache_free(mcache *cache) {
    if (cache) free(atomic_load_explicit(&cache->table, memory_order_relaxed));
    free(cache);
}
