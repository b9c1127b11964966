// => 0 16
// -DORDER=__ATOMIC_SEQ_CST => 0 15
// -DASSUME => 0 8
// -DLOOP => 0 7
#include <genmc.h>
#include <stdatomic.h>
#ifndef ORDER
#define ORDER memory_order_relaxed
#endif

static atomic_int flags[2];

static void *writer(void *flag) { return atomic_store_explicit((atomic_int *)flag, 1, ORDER), flag; }

static void *reader(void *first) {
    int seen = atomic_load_explicit(&flags[first != 0], ORDER);
    atomic_load_explicit(&flags[first == 0], ORDER);
#ifdef ASSUME
    __VERIFIER_assume(seen || first);
#endif
    return first;
}

/* It joins nothing, and the threads run on. */
int main(void) {
#ifdef LOOP
    __VERIFIER_spawn(writer, flags);
    for (int i = 0; i < 6; i++) atomic_load(flags);
#else
    for (long i = 0; i < 2; i++) __VERIFIER_spawn(reader, (void *)i), __VERIFIER_spawn(writer, flags + i);
#endif
}
