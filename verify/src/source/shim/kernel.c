/* What the kernel does to other threads: membarrier, PC samples and rseq restarts.
 *
 * Each thread has a word that counts the ranges it is in. The thread updates it at each point where
 * an interrupt could make a difference, and an interrupt is an update by another thread. Both
 * acquire and release, so the interrupt falls between two such points and orders both ways.
 *
 * A restart waits until the range is over. A range that is aborted leaves no trace, so that is the
 * execution in which it began afterwards. */

enum { INTERRUPTIBLE = 8 };
static u32 ranges[INTERRUPTIBLE];

static void mark(const char *name, int step) {
    if (host.thread >= INTERRUPTIBLE) refuse("a range or a membarrier among more than 8 threads");
    u32 depth = word(name, ADD, &ranges[host.thread], step, ACQ_REL, NOTHING, 0);
    if (!depth && step < 0) fail("A range ends that did not begin");
}

static int interrupt_others(const char *name, enum awaits awaits) {
    u32 any = 0;
    CALL(FENCE, .name = name, .order = SEQ_CST);
    for (u32 thread = 0; thread < INTERRUPTIBLE; thread++)
        if (thread != host.thread) any |= word("", ADD, &ranges[thread], 0, ACQ_REL, awaits, ~0);
    CALL(FENCE, .name = any && !awaits ? "a thread was in its range" : "", .order = SEQ_CST);
    return any != 0;
}

void mcache_range_begin(void) { ENTER, mark("enter the range", 1); }
void mcache_range_end(void) { ENTER, mark("leave the range", -1); }
int mcache_any_thread_in_range(void) { return ENTER, interrupt_others("sample each thread's PC", NOTHING); }
void mcache_restart_ranges(void) { ENTER, interrupt_others("restart all ranges", CLEAR); }

void __tsan_atomic_signal_fence(int order) {
    if (host.has_membarrier && order != RELAXED) ENTER, mark("compiler barrier", 0);
}

static long membarrier(int command) {
    enum { QUERY, GLOBAL = 1, GLOBAL_EXPEDITED = 2, EXPEDITED = 8, SYNC_CORE = 32, RSEQ = 128, ALL = 511 };
    if (command == QUERY) return ALL;
    if (command & ~ALL || command & (command - 1)) return error = EINVAL, -1;
    if (command == RSEQ) interrupt_others("membarrier, restarting all ranges", CLEAR);
    if (command & (GLOBAL | GLOBAL_EXPEDITED | EXPEDITED | SYNC_CORE)) interrupt_others("membarrier", NOTHING);
    return 0;
}

/* A waiter goes on once the word has changed, so a wake-up that is never sent goes unnoticed. */
static long futex(u32 *place, int command, u32 expected, void *timeout) {
    enum { WAIT, WAKE, WAIT_BITSET = 9, WAKE_BITSET };
    command &= 127;
    if (command == WAKE || command == WAKE_BITSET) return 0;
    if (command != WAIT && command != WAIT_BITSET) refuse("this use of futex");
    u32 seen = word("wait for", LOAD, place, 0, RELAXED, timeout ? NOTHING : DIFFERS, expected);
    return seen == expected ? (error = ETIMEDOUT, -1) : 0;
}

API long syscall(long number, long a, long b, long c, long d) {
    ENTER;
    if (number == SYS_MEMBARRIER) return membarrier(a);
    if (number == SYS_FUTEX) return futex((u32 *)a, b, c, (void *)d);
    if (number != SYS_GETTID) refuse("a system call other than membarrier, futex and gettid");
    return host.thread + 1;
}
