/* A small cache with the seven functions, in several sound designs and with one bug at a time.
 * It is what `cache-stress --library` is tested on. choices.h lists the switches. */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "choices.h"
#include "epochs.h"
#include "rseq.h"
#include "signals.h"

struct bucket {
    atomic_uintptr_t key, value;
};

struct table {
    struct table *next_garbage;
    size_t slots, used;
    struct bucket buckets[];
};

typedef struct {
    struct table *_Atomic table;
    atomic_size_t mask;
} mcache;

enum { FIRST_SLOTS = TABLES == MAPPED ? 256 : 8, THRESHOLD = 32 << 10 };

static pthread_mutex_t writers = PTHREAD_MUTEX_INITIALIZER;
static struct table *garbage;
static atomic_size_t garbage_bytes, readers_inside;

static void lock(sigset_t *saved) {
    sigset_t all;
    sigfillset(&all);
    if (DESIGN == MASKED) pthread_sigmask(SIG_BLOCK, &all, saved);
    pthread_mutex_lock(&writers);
}

static void unlock(const sigset_t *saved) {
    pthread_mutex_unlock(&writers);
    if (DESIGN == MASKED) pthread_sigmask(SIG_SETMASK, saved, NULL);
}

static size_t bytes(size_t slots) { return sizeof(struct table) + slots * sizeof(struct bucket); }

/* Values are left as they are, since none is read without its key. */
static void wipe(struct table *table) {
    for (size_t i = 0; i < table->slots; i++) table->buckets[i].key = 0;
    table->used = 0;
}

static struct table *new_table(size_t slots) {
    int access = PROT_READ | PROT_WRITE, flags = MAP_PRIVATE | MAP_ANONYMOUS;
    struct table *table =
        TABLES == MAPPED ? mmap(NULL, bytes(slots), access, flags, -1, 0) : malloc(bytes(slots));
    if (!table || table == MAP_FAILED) abort();
    table->slots = slots;
    return table;
}

static void free_table(struct table *table) {
    if (TABLES == MAPPED) munmap(table, bytes(table->slots));
    else free(table);
}

static size_t home(uintptr_t key) { return key * 0x9e3779b97f4a7c15 >> 40; }

/* The key's bucket, or else the free one for it. */
static struct bucket *locate(struct table *table, uintptr_t key) {
    for (size_t i = home(key);; i++) {
        struct bucket *bucket = &table->buckets[i & (table->slots - 1)];
        if (!bucket->key || bucket->key == key) return bucket;
    }
}

static void fill(struct table *table, struct bucket *bucket, uintptr_t key, uintptr_t value) {
    if (PLANTED == KEY_FIRST) bucket->key = key;
    bucket->value = value;
    bucket->key = key;
    table->used++;
}

static bool readers_are_done(void) {
    if (PLANTED == NO_GRACE || PLANTED == NEVER_FREES) return PLANTED == NO_GRACE;
    if (PLANTED == TIMED_GRACE) return earlier_readers_are_done() || (usleep(100000), true);
    if (DESIGN == SIGNALS) return every_thread_is_outside();
    if (DESIGN == RSEQ) return restart_readers();
    if (DESIGN == COUNTER) return !readers_inside;
    return earlier_readers_are_done();
}

static int collect(void) {
    static unsigned freed;
    if (garbage && !readers_are_done()) {
        if (PLANTED == LEAKS_WHEN_HELD_BACK) garbage = NULL;
        return -EAGAIN;
    }
    for (struct table *table; (table = garbage);) {
        garbage = table->next_garbage;
        if (PLANTED != LEAKS_QUIETLY || ++freed % 50) free_table(table);
    }
    garbage_bytes = 0;
    return 0;
}

static void replace(mcache *cache, struct table *old, struct table *table) {
    if (PLANTED == MASK_FIRST) cache->mask = table->slots - 1;
    cache->table = table;
    cache->mask = table->slots - 1;
    old->next_garbage = garbage;
    garbage = old;
    size_t before = atomic_fetch_add(&garbage_bytes, bytes(old->slots));
    if (garbage_bytes / THRESHOLD > before / THRESHOLD) collect();
}

static void grow(mcache *cache) {
    struct table *old = cache->table, *table = new_table(2 * old->slots);
    if (PLANTED == PUBLISHED_DIRTY) cache->table = table;
    wipe(table);
    for (struct bucket *from = old->buckets; from < old->buckets + old->slots; from++)
        if (from->key && TABLES != DROPPING && TABLES != LATE)
            fill(table, locate(table, from->key), from->key, from->value);
    replace(cache, old, table);
}

static struct table *empty_table(size_t slots) {
    struct table *table = new_table(slots);
    wipe(table);
    return table;
}

__attribute__((section("reader"), noinline))
static uintptr_t probe(const mcache *cache, uintptr_t key) {
    struct table *early = PLANTED == BUCKETS_READ_FIRST ? cache->table : NULL;
    size_t mask = cache->mask, i = home(key) & mask;
    struct table *table = early ? early : cache->table;
    for (size_t left = mask + 1; left || PLANTED == UNBOUNDED_PROBE; left--, i = (i + 1) & mask) {
        uintptr_t found = table->buckets[i].key;
        if (!found) return 0;
        if (PLANTED == SHORT_KEYS ? (uint32_t)found == (uint32_t)key : found == key)
            return table->buckets[i].value;
        if (PLANTED == NO_WRAP && i == mask) return 0;
    }
    return 0;
}

static uintptr_t protected_probe(const mcache *cache, uintptr_t key) {
    uintptr_t value;
    if (DESIGN == MUTEX || DESIGN == MASKED) {
        sigset_t saved;
        lock(&saved);
        value = probe(cache, key);
        unlock(&saved);
    } else if (DESIGN == COUNTER) {
        readers_inside++;
        value = probe(cache, key);
        readers_inside--;
    } else if (DESIGN == RSEQ) {
        value = restartable_probe(cache, key, home(key));
    } else if (DESIGN == SIGNALS) {
        value = probe(cache, key);
    } else {
        unsigned long outer = pin();
        value = probe(cache, key);
        self->since = outer;
    }
    return value;
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    static _Thread_local struct hit { const mcache *cache; uintptr_t key, value; } last;
    static _Thread_local unsigned count;
    if (PLANTED == ALWAYS_MISSES) return 0;
    if (PLANTED == SOMETIMES_MISSES && ++count % 100000 == 0) return 0;
    if (PLANTED == REMEMBERS_LAST_HIT && last.cache == cache && last.key == key) return last.value;
    uintptr_t value = protected_probe(cache, key);
    if (PLANTED == REMEMBERS_LAST_HIT && value) last = (struct hit){cache, key, value};
    return value;
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!key || (!value && PLANTED != TAKES_ZERO)) return -EINVAL;
    sigset_t saved;
    unsigned long outer = PLANTED == PROBE_UNLOCKED || PLANTED == FILL_UNLOCKED ? pin() : 0;
    struct table *probed = cache->table;
    struct bucket *bucket = PLANTED == PROBE_UNLOCKED ? locate(probed, key) : NULL;
    bool was_free = bucket && !bucket->key;
    lock(&saved);
    size_t slots = cache->table->slots;
    if (cache->table->used >= (PLANTED == UNBOUNDED_PROBE ? slots : slots * 3 / 4)) grow(cache);
    if (PLANTED == CRASHES && slots > 4096) raise(SIGSEGV);
    struct table *table = cache->table;
    if (!was_free || table != probed) was_free = !(bucket = locate(table, key))->key;
    if (PLANTED == FILL_UNLOCKED) unlock(&saved);
    if (was_free) fill(table, bucket, key, value);
    else if (PLANTED == OVERWRITES) bucket->value = value;
    if (TABLES == LATE && table->used > table->slots / 2) grow(cache);
    if (PLANTED != FILL_UNLOCKED) unlock(&saved);
    if (PLANTED == PROBE_UNLOCKED || PLANTED == FILL_UNLOCKED) self->since = outer;
    return 0;
}

void mcache_clear(mcache *cache) {
    sigset_t saved;
    if (PLANTED == CLEAR_UNLOCKED) {
        cache->table = empty_table(cache->mask + 1);
        return;
    }
    lock(&saved);
    struct table *old = cache->table;
    if (PLANTED == WIPES_IN_PLACE) wipe(old);
    else replace(cache, old, empty_table(PLANTED == SHRINKS ? FIRST_SLOTS : old->slots));
    unlock(&saved);
}

mcache *mcache_new(void) {
    mcache *cache = malloc(sizeof *cache);
    if (cache) *cache = (mcache){empty_table(FIRST_SLOTS), FIRST_SLOTS - 1};
    return cache;
}

void mcache_free(mcache *cache) {
    free_table(cache->table);
    if (PLANTED != FREE_LEAKS) free(cache);
}

int mcache_collect(void) {
    sigset_t saved;
    lock(&saved);
    int status = collect();
    unlock(&saved);
    return status;
}

size_t mcache_garbage_bytes(void) { return garbage_bytes; }
