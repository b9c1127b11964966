/* Start-up is cheap and leaves no trace, and it chooses rseq exactly where that works. */
#include "caches.h"
#include "sandbox.h"
#include "sequence.h"

#include <linux/membarrier.h>
#include <sys/resource.h>

enum {
    BARRIER = MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ,
    REGISTER = MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_RSEQ
};

static void first_use(void) {
    prepare_lookups();
    look_up();
}

static atomic_int calls;

static int allow_no_thread_or_wait(int call, int first_argument) {
    static const int forbidden[] = {SYS_clone, SYS_clone3, SYS_nanosleep, SYS_clock_nanosleep,
                                    SYS_sched_yield};
    for (size_t index = 0; index < LENGTH(forbidden); index++)
        if (call == forbidden[index])
            fail("The first insert and lookup called %s", call_name(call));
    calls++;
    return 0;
}

CASE("start-up/few-calls", "harmless", "rseq signal archive") {
    enum { MOST = 40 };
    free(malloc(1));
    supervise(allow_no_thread_or_wait, NULL);
    first_use();
    if (calls > MOST) fail("The first insert and lookup made %d system calls", calls);
    count("calls", calls);
}

static bool *has_started_awake;

static void start_beside_a_thread(void) {
    struct rusage before, after;
    hire();
    getrusage(RUSAGE_THREAD, &before);
    first_use();
    getrusage(RUSAGE_THREAD, &after);
    *has_started_awake = after.ru_nvcsw == before.ru_nvcsw;
}

/* Registering for membarrier sleeps for milliseconds in a process that has threads. A page fault
 * may sleep too, by chance, so the finding is that every start does. */
CASE("start-up/never-sleeps", "harmless", "rseq signal") {
    enum { STARTS = 10 };
    has_started_awake = shared_memory(sizeof(bool));
    for (int start = 0; start < STARTS && !*has_started_awake; start++)
        in_child(start_beside_a_thread);
    if (!*has_started_awake) fail("The first insert slept, in each of %d starts", STARTS);
}

/* malloc, stdio and C++ take slower paths for good once glibc has started a thread. */
CASE("start-up/leaves-no-trace", "harmless", "rseq signal archive") {
    extern char __libc_single_threaded __attribute__((weak));
    sigset_t before = {0}, after = {0};
    sigprocmask(SIG_BLOCK, NULL, &before);
    int free_descriptor = dup(1);
    close(free_descriptor);
    prepare_lookups();
    errno = EDOM;
    look_up();
    if (errno != EDOM) fail("The first lookup changed errno");
    refill(MANY_KEYS);
    expect_freeing();
    if (&__libc_single_threaded && !__libc_single_threaded) fail("The library started a thread");
    sigprocmask(SIG_BLOCK, NULL, &after);
    if (memcmp(&before, &after, sizeof before) != 0) fail("The library changed the signal mask");
    if (dup(1) != free_descriptor) fail("The library keeps a file open");
}

static bool chooses_rseq(void) {
    CHECK(mcache_configure("auto") == 0);
    return strcmp(mcache_backend(), "rseq") == 0;
}

static bool own_barrier(void) { return OWN_CALL(SYS_membarrier, BARRIER) == 0; }

static bool library_barrier(void) { return mcache_collect() == 0; }

/* What a barrier does to a reader on another CPU, in the first trials that nothing disturbs. */
static enum fate fate_under(struct worker *spinner, bool (*barrier)(void), void (*prepare)(void),
                            int trials) {
    for (int attempt = 0; attempt < 1000 + 100 * trials; attempt++) {
        if (prepare) prepare();
        enum fate fate = spin_through(spinner, barrier);
        if (fate == SURVIVED || (fate == RESTARTED && --trials == 0)) return fate;
    }
    inconclusive("no reader kept a CPU for the length of a barrier");
}

static void try_kernel(void) {
    OWN_CALL(SYS_membarrier, REGISTER);
    struct worker *spinner = hire();
    if (pin_apart(spinner) && fate_under(spinner, own_barrier, NULL, 1) == SURVIVED)
        skip("this kernel's membarrier restarts nobody");
}

/* In a child, so that the library does not inherit the registration. */
static void need_working_barrier(void) { in_child(try_kernel); }

static void expect_rseq(void) {
    if (!chooses_rseq()) fail("auto chose %s on a machine where rseq works", mcache_backend());
    expect_freeing();
    /* It may give way as late as the first free. */
    CHECK(chooses_rseq());
}

/* The program's own thread-locals can move the rseq area far from the thread pointer. */
__thread char thread_locals[16 << 10];

CASE("barrier/rseq-is-chosen", "frees", "rseq archive") {
    need_working_barrier();
    in_child(expect_rseq);
    prepare_holds(0);
    struct worker *reader = hire();
    expect_rseq();
    /* No other back end can free a table while its reader is held. */
    hold_lookup(reader, sleep_while_held);
    expect_freeing();
}

CASE("barrier/restarts-a-running-reader", "no-use-after-free", "rseq archive") {
    need_working_barrier();
    struct worker *spinner = hire();
    if (!pin_apart(spinner)) skip("a reader on another CPU needs two");
    expect_freeing();
    int trials = budget(5, 200);
    if (fate_under(spinner, library_barrier, make_garbage, trials) == SURVIVED)
        fail("A table was freed while a reader on another CPU stayed inside its range");
    count("restarts", trials);
}

static void expect_no_rseq_if_silent(void) {
    refuse(SYS_membarrier, 0);
    if (chooses_rseq()) fail("auto chose rseq, though membarrier does nothing");
    expect_freeing();
}

CASE("start-up/silent-membarrier", "no-use-after-free", "rseq") {
    in_child(expect_no_rseq_if_silent);
    pin(0);
    expect_no_rseq_if_silent();
}

static void expect_no_survivor(struct worker *spinner) {
    if (!pin_apart(spinner)) skip("a reader on another CPU needs two");
    for (int trial = 0; trial < budget(10, 100) && chooses_rseq(); trial++) {
        make_garbage();
        if (spin_through(spinner, collect_briefly) == SURVIVED)
            fail("A table was freed under a running reader, on a kernel that restarts nobody");
    }
}

/* Every call gets the right answer, and nobody is restarted: only a trial can tell. With one thread
 * the library may free without one, which must not pass for proof later. */
static struct worker *start_on_idle_kernel(void) {
    expect_freeing();
    silence_barrier(BARRIER, true);
    return hire();
}

CASE("barrier/kernel-restarts-nobody", "no-use-after-free", "rseq") {
    struct worker *spinner = start_on_idle_kernel();
    make_garbage();
    collect_briefly();
    expect_no_survivor(spinner);
}

/* As in a runtime with a thread for each core: the collector has one CPU, and the process more. */
CASE("barrier/kernel-restarts-nobody-for-pinned-threads", "no-use-after-free", "rseq") {
    expect_no_survivor(start_on_idle_kernel());
}

static void forbid_threads(void) {
    refuse(SYS_clone, EAGAIN);
    refuse(SYS_clone3, EAGAIN);
}

/* A filter that comes after any trial, in a process that can hold no other. */
CASE("barrier/silenced-later", "no-use-after-free", "rseq") {
    struct worker *spinner = hire();
    expect_freeing();
    forbid_threads();
    silence_barrier(BARRIER, false);
    expect_no_survivor(spinner);
}

/* As under RLIMIT_NPROC, with a thread from before. */
CASE("start-up/no-new-threads", "frees", "rseq") {
    need_working_barrier();
    hire();
    forbid_threads();
    expect_rseq();
}

/* As in a cpuset, which no thread can leave. */
static void confine_to_one_cpu(void) {
    pin(0);
    refuse(SYS_sched_setaffinity, EINVAL);
}

CASE("start-up/one-cpu", "frees", "rseq") {
    need_working_barrier();
    confine_to_one_cpu();
    hire();
    expect_rseq();
}

CASE("start-up/real-time-on-one-cpu", "frees", "rseq full") {
    need_working_barrier();
    confine_to_one_cpu();
    /* The kernel kills a thread that spins for 50 ms, so none can starve the machine. */
    CHECK(setrlimit(RLIMIT_RTTIME, &(struct rlimit){50000, 50000}) == 0);
    if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){1}) != 0)
        skip("cannot use SCHED_FIFO: %m");
    hire();
    expect_rseq();
}

static atomic_bool is_registered;

static int play_restored_kernel(int call, int command) {
    if (call != SYS_membarrier) return 0;
    if (command == REGISTER) is_registered = true;
    return command == BARRIER && !is_registered ? EPERM : 0;
}

/* A checkpoint and restore loses the registration, each time. */
CASE("start-up/lost-registration", "frees", "rseq") {
    hire();
    expect_freeing();
    supervise(play_restored_kernel, NULL);
    for (int restore = 0; restore < 3; restore++) {
        is_registered = false;
        expect_freeing();
    }
}
