/* ThreadSanitizer finds no race in a correct host. It does not watch the support code, so a worker
 * gives it no ordering between threads: only the library can. */
#include "methods.h"

static void refill_twice(void) {
    refill(MANY_KEYS);
    refill(100);
}

CASE("sanitizers/thread", "publishes", "rseq signal") {
    methods = mcache_new();
    struct worker *writer = hire(), *reader = hire(), *declared = hire();
    run_on(declared, mcache_declare_never_reads);
    run_on(writer, define_methods);
    run_on(reader, call_methods);
    run_on(declared, call_methods);
    /* Tables pass from thread to thread through the pool. */
    run_on(writer, refill_twice);
    run_on(reader, refill_twice);
    expect_freeing();
}
