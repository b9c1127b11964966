// => 1 Data race
// --volatile-is-atomic => 0 3
// --allow-races => 0 data races were allowed
// --allow-races -DNO_FENCE => 1 An assertion failed
#include "two_threads.h"

static volatile int data, flag;
static _Thread_local int own __attribute__((tls_model("initial-exec")));

static void left(void) {
    own = data = 1;
    atomic_thread_fence(memory_order_release);
    flag = 1;
}

static void right(void) {
    int is_set = flag;
#ifndef NO_FENCE
    atomic_thread_fence(memory_order_acquire);
#endif
    int seen = data;
    assert(!own && (seen || !is_set));
}
