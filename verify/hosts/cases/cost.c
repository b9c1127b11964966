/* Work grows no faster than the job. It is counted in instructions and page faults, never timed. */
#include "caches.h"
#include "steps.h"

#include <sys/resource.h>

static mcache *cache;

static void small_refill(void) {
    mcache_clear(cache);
    fill(cache, 4, 1);
    mcache_collect();
}

static long page_faults(void) {
    struct rusage before, after;
    getrusage(RUSAGE_SELF, &before);
    for (int round = 0; round < 100; round++) small_refill();
    getrusage(RUSAGE_SELF, &after);
    return after.ru_minflt - before.ru_minflt;
}

static long steps(void) { return count_steps(small_refill); }

static long settled(long (*measure)(void)) {
    for (int round = 0; round < 100; round++) small_refill();
    return measure();
}

/* A table from a chunk is wiped by instructions, and a larger one by the kernel. */
static void expect_no_growth(long (*measure)(void), const char *unit) {
    cache = mcache_new();
    long before = settled(measure);
    for (int keys = 1000; keys <= budget(20000, 400000); keys *= 20) {
        fill(cache, keys, 1);
        long after = settled(measure);
        if (after > 3 * before + 20)
            fail("Refills of 4 keys took %ld %s, and %ld once the cache had held %d", before, unit,
                 after, keys);
    }
}

CASE("cost/page-faults-after-large", "harmless", "rseq signal") {
    expect_no_growth(page_faults, "page faults");
}

CASE("cost/steps-after-large", "harmless", "rseq x86_64") { expect_no_growth(steps, "steps"); }
