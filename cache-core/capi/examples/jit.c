/* Readers that are emitted at run time and unmapped again, while a writer replaces their tables.
 *
 * Every answer must be a miss or the key's own value. Another cache holds other values for the
 * same keys, and reuses the memory that the first gives up, so a reader that outlived its table
 * would be found out. The argument is the number of rounds. */

#define _DEFAULT_SOURCE
#include "jit_reader.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

enum { READERS = 2, KEYS = 24, LOOKUPS = 1 << 16, OURS = 1 << 20, OTHERS = 2 << 20 };

static mcache *cache;
static atomic_long rounds_left, hits;

static void fail(const char *what) {
    fprintf(stderr, "%s\n", what);
    exit(1);
}

static void *read_rounds(void *unused) {
    while (atomic_fetch_sub(&rounds_left, 1) > 0) {
        char *code = mmap(NULL, JIT_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (code == MAP_FAILED) fail("no memory for code");
        jit_reader reader = jit_emit(code, JIT_THIS_MACHINE, mcache_get);
        if (mprotect(code, JIT_BYTES, PROT_READ | PROT_EXEC) != 0) fail("code may not run");
        __builtin___clear_cache(code, code + JIT_BYTES);

        jit_getter get = (jit_getter)(uintptr_t)(code + reader.function);
        long found = 0;
        for (uintptr_t turn = 0; turn < LOOKUPS; turn++) {
            uintptr_t key = 1 + turn % KEYS, value = get(cache, key);
            if (value != 0 && value != OURS + key) fail("a reader gave a wrong value");
            found += value != 0;
        }
        hits += found;
        /* Safe by rule 8: the kernel no longer has this descriptor. */
        munmap(code, JIT_BYTES);
        sched_yield();
    }
    return unused;
}

static void fill(mcache *target, uintptr_t base) {
    for (uintptr_t key = 1; key <= KEYS; key++) mcache_insert(target, key, base + key);
}

int main(int count, char **arguments) {
    rounds_left = count > 1 ? atol(arguments[1]) : 200;
    mcache *other = mcache_new();
    cache = mcache_new();
    if (!cache || !other) fail("no memory for caches");
    fill(cache, OURS);

    pthread_t readers[READERS];
    for (int index = 0; index < READERS; index++) {
        if (pthread_create(&readers[index], NULL, read_rounds, NULL) != 0) fail("no thread");
    }
    long replaced = 0;
    for (; rounds_left > 0 || replaced == 0; replaced++) {
        mcache_clear(other);
        mcache_collect();
        mcache_clear(cache);
        fill(cache, OURS);
        mcache_collect();
        fill(other, OTHERS);
    }
    for (int index = 0; index < READERS; index++) pthread_join(readers[index], NULL);
    printf("%ld hits while %ld tables were replaced\n", (long)hits, replaced);
    return hits == 0;
}
