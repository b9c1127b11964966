/* LeakSanitizer finds the values of a live cache, with no suppression file. */
#include "methods.h"

int __lsan_do_recoverable_leak_check(void);

static void expect_no_leak(void) {
    if (__lsan_do_recoverable_leak_check())
        fail("LeakSanitizer blames values that a live cache holds");
}

CASE("sanitizers/leak", "harmless", "rseq signal") {
    methods = mcache_new();
    /* The thread's exit takes its stray pointers with it. */
    struct worker *writer = hire();
    run_on(writer, define_methods);
    run_on(writer, call_methods);
    expect_freeing();
    dismiss(writer);
    expect_no_leak();
    /* They move to a table that has a mapping to itself, and the old one is reused. */
    for (int index = METHODS; index < 2 * MANY_KEYS; index++)
        CHECK(mcache_insert(methods, key(index), 1) == 0);
    expect_freeing();
    refill(METHODS);
    expect_no_leak();
}
