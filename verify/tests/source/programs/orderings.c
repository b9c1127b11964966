#include "two_threads.h"

static atomic_int unrelated, flag;
static int data;

static void left(void) {
    data = 1;
    atomic_store_explicit(&unrelated, 1, memory_order_release);
    atomic_store_explicit(&flag, 1, memory_order_release);
}

static void right(void) {
    if (atomic_load(&flag)) assert(data);
}
