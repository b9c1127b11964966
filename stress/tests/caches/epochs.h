/* Each thread shows the epoch at which its outermost lookup began, or 0. */

enum { MOST_THREADS = 1024 };

static struct reader {
    _Alignas(64) atomic_ulong since;
    atomic_bool taken;
} readers[MOST_THREADS];
static atomic_int readers_used;
static atomic_ulong epoch = 1;
static _Thread_local struct reader *self __attribute__((tls_model("initial-exec")));
static pthread_key_t at_exit;

static void give_back(void *reader) { ((struct reader *)reader)->taken = false; }

__attribute__((constructor)) static void start_epochs(void) {
    pthread_key_create(&at_exit, give_back);
}

static void enrol(void) {
    int slot = 0;
    while (atomic_exchange(&readers[slot].taken, true)) slot = (slot + 1) % MOST_THREADS;
    for (int used = readers_used; used <= slot;)
        atomic_compare_exchange_weak(&readers_used, &used, slot + 1);
    pthread_setspecific(at_exit, self = &readers[slot]);
}

/* Gives what to put back afterwards. */
static unsigned long pin(void) {
    if (!self) enrol();
    unsigned long outer = self->since;
    if (!outer) self->since = epoch;
    return PLANTED == NOT_REENTRANT ? 0 : outer;
}

static bool earlier_readers_are_done(void) {
    unsigned long now = ++epoch;
    for (int slot = 0; slot < readers_used; slot++) {
        if (PLANTED == SKIPS_A_THREAD && slot == 40) continue;
        for (unsigned long since; (since = readers[slot].since) && since < now; sched_yield())
            if (DESIGN != WAITING) return false;
    }
    return true;
}
