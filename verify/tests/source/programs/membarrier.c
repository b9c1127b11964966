// -DLIGHT=1 => 0
// -DLIGHT=2 => 0
// -DLIGHT=0 => 1 An assertion failed
#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

static int saw_x, saw_y;
#define END assert(saw_x || saw_y)
#include "two_threads.h"

static atomic_int x, y;

static void left(void) {
    atomic_store_explicit(&x, 1, memory_order_relaxed);
    syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0);
    saw_y = atomic_load_explicit(&y, memory_order_relaxed);
}

static void right(void) {
    atomic_store_explicit(&y, 1, memory_order_relaxed);
    if (LIGHT == 1) atomic_signal_fence(memory_order_seq_cst);
    if (LIGHT == 2) __asm__ __volatile__("" : : : "memory");
    saw_x = atomic_load_explicit(&x, memory_order_relaxed);
}
