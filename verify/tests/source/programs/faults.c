// -DFAULT=0 => 0 a spin loop
// -DFAULT=1 => 1 Use after free
// -DFAULT=2 => 1 Double free
// -DFAULT=3 => 1 uninitialised
// -DFAULT=4 => 1 Out of bounds
// -DFAULT=5 => 1 Deadlock
// -DFAULT=6 => 1 Endless spin
#include "two_threads.h"

static pthread_mutex_t outer = PTHREAD_MUTEX_INITIALIZER, inner = PTHREAD_MUTEX_INITIALIZER;
static int *_Atomic shared, global[2];

static void lock_both(pthread_mutex_t *first, pthread_mutex_t *second) {
    pthread_mutex_lock(first), pthread_mutex_lock(second);
    pthread_mutex_unlock(second), pthread_mutex_unlock(first);
}

static void left(void) {
    int *block = malloc(sizeof *block);
    if (FAULT != 3) *block = 1;
    if (FAULT == 5) lock_both(&outer, &inner);
    if (FAULT != 6) shared = block;
    if (FAULT == 1 || FAULT == 2) free(block);
    if (FAULT == 2) free(block);
}

static void right(void) {
    if (FAULT == 5) lock_both(&inner, &outer);
    while (!shared) {}
    global[*shared + (FAULT == 4)] = 1;
}
