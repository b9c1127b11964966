// -DCASE=0 => 1 limits.c:15
// -DCASE=1 => 1 Stack overflow
// -DCASE=2 => 1 no shared access
// -DCASE=3 => 3 256 MiB
// -DCASE=4 --time-limit 1 => 3 cut short
#include "two_threads.h"

static atomic_int zero, count;
static int descend(int depth) { return descend(depth + 1) + 1; }
static void count_up(void) {
    for (int i = 0; CASE == 4 && i < 30; i++) count++;
}

static void left(void) {
    if (CASE == 0) __builtin_trap();
    if (CASE == 1) descend(0);
    while (CASE == 2) {}
    while (CASE == 3) zero = !malloc(1 << 26);
    count_up();
}

static void right(void) { count_up(); }
