/* Two copies of the library in one ELF file, as when a Rust program uses the crate and links
 * libmcache.a too. The linker joins their sections of the same name. */
#include "caches.h"

__typeof__(mcache_new) second_new;
__typeof__(mcache_get) second_get;
__typeof__(mcache_insert) second_insert;
__typeof__(mcache_clear) second_clear;
__typeof__(mcache_collect_within) second_collect_within;

static mcache *seconds_cache;

static void read_second_while_held(void) {
    while (!hold.may_go) second_get(seconds_cache, key(0));
}

/* A PC in the second copy's reader must not account for the first copy's lookup beneath it. */
CASE("values/two-copies-in-one-file", "no-use-after-free", "rseq signal") {
    seconds_cache = second_new();
    CHECK(second_insert(seconds_cache, key(0), 1) == 0);
    prepare_holds(0);
    struct worker *worker = hire();
    for (int round = 0; round < budget(8, 500); round++)
        expect_protection(worker, read_second_while_held);
    expect_freeing();
    second_clear(seconds_cache);
    CHECK(second_collect_within(5000) == 0);
}
