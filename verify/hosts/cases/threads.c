/* Threads that never look up cost nothing and hold nothing back. Those that do are found wherever
 * the process lives, and hold garbage back only while they are in a lookup. */
#include "caches.h"
#include "sandbox.h"

#include <setjmp.h>
#include <sys/prctl.h>
#include <sys/resource.h>

static struct {
    int threads;
    void (*life)(void);
    atomic_long calls;
} * crowd;

static int count_call(int call, int first_argument) {
    crowd->calls++;
    return 0;
}

static void collect_in_a_crowd(void) {
    prepare_lookups();
    for (int index = 0; index < crowd->threads; index++) run_on(hire(), crowd->life);
    /* Each reader may be asked until it is found idle. */
    for (int round = 0; round < 3; round++) expect_freeing();
    supervise(count_call, NULL);
    for (int round = 0; round < 10; round++) expect_freeing();
}

static long calls_beside(int threads, void (*life)(void)) {
    crowd->threads = threads;
    crowd->life = life;
    crowd->calls = 0;
    in_child(collect_in_a_crowd);
    return crowd->calls;
}

static void expect_no_cost(void (*life)(void)) {
    crowd = shared_memory(sizeof *crowd);
    int threads = budget(100, 2000);
    long few = calls_beside(1, life), many = calls_beside(threads, life);
    if (many > 2 * few + 10)
        fail("Collections made %ld system calls beside one idle thread, and %ld beside %d", few,
             many, threads);
    count("calls", many);
}

static void do_nothing(void) {}

CASE("threads/idle", "harmless", "rseq signal") { expect_no_cost(do_nothing); }

CASE("threads/idle-after-reading", "harmless", "signal") { expect_no_cost(look_up); }

static flag is_busy, is_done;

static void compute_deafly(void) {
    block_signals();
    set(&is_busy);
    while (!is_done) relax();
}

static void *serve(void *unused) { return NULL; }

static void start_threads(void) {
    while (!is_done) pthread_join(spawn(serve, NULL), NULL);
}

/* With no time to wait for anybody, every collection succeeds. */
CASE("threads/bystanders", "frees", "signal") {
    begin(hire(), compute_deafly);
    begin(hire(), start_threads);
    await(&is_busy);
    for (int round = 0; round < budget(200, 20000); round++) {
        char why[200];
        make_garbage();
        if (mcache_collect_within(0) == 0) continue;
        mcache_obstacle(why, sizeof why);
        fail("Threads that never look up held garbage back: %s", why);
    }
}

static long mapped_kibibytes(void) {
    long pages = 0;
    FILE *sizes = fopen("/proc/self/statm", "r");
    if (!sizes || fscanf(sizes, "%ld", &pages) != 1) skip("cannot read /proc/self/statm: %m");
    fclose(sizes);
    return pages * (getpagesize() / 1024);
}

static void *serve_with_a_lookup(void *unused) {
    look_up();
    return NULL;
}

static void serve_requests(int requests, bool is_writing) {
    for (int request = 0; request < requests; request += 4) {
        pthread_t threads[4];
        for (size_t index = 0; index < LENGTH(threads); index++)
            threads[index] = spawn(serve_with_a_lookup, NULL);
        if (is_writing) {
            make_garbage();
            mcache_collect_within(0);
        }
        for (size_t index = 0; index < LENGTH(threads); index++) pthread_join(threads[index], NULL);
    }
}

/* Whatever is kept for a reader is reused after its exit, in a host that never collects too. */
CASE("threads/short-lived-readers", "frees", "signal") {
    enum { MOST_KIBIBYTES = 8 << 10 };
    prepare_lookups();
    serve_requests(40, true);
    long before = mapped_kibibytes();
    int requests = budget(200, 40000);
    serve_requests(requests, false);
    long growth = mapped_kibibytes() - before;
    if (growth > MOST_KIBIBYTES)
        fail("%d threads that have exited left %ld KiB mapped", requests, growth);
    expect_freeing();
    prepare_holds(0);
    expect_protection(hire(), spin_while_held);
}

/* More readers at once than any fixed table is likely to hold. Each must be protected. */
CASE("threads/many-readers", "no-use-after-free", "signal") {
    prepare_holds(0);
    prepare_lookups();
    int readers = budget(120, 5000);
    for (int index = 1; index <= readers; index++) {
        struct worker *reader = hire();
        run_on(reader, look_up);
        if (index % (readers / 6) == 0) expect_protection(reader, sleep_while_held);
    }
    expect_freeing();
}

/* A deaf sleeper that never read, and a reader that sleeps, is held, and exits. */
static void expect_readers_found(void (*change_host)(void)) {
    prepare_holds(0);
    prepare_lookups();
    run_on(hire(), block_signals);
    struct worker *reader = hire();
    run_on(reader, look_up);
    expect_freeing();
    change_host();
    run_on(reader, look_up);
    expect_freeing();
    expect_protection(reader, sleep_while_held);
    expect_protection(reader, spin_while_held);
    dismiss(reader);
    expect_freeing();
}

CASE("threads/foreign-proc", "frees", "rseq signal") {
    enter_pid_namespace(false);
    expect_readers_found(do_nothing);
}

/* Without root, the second has the part of the first's effect that matters. */
static void give_up_root(void) {
    CHECK((getuid() == 0 && setuid(65534) == 0) || prctl(PR_SET_DUMPABLE, 0) == 0);
}

CASE("threads/after-setuid", "frees", "rseq signal") { expect_readers_found(give_up_root); }

static void use_up_descriptors(void) {
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}) == 0);
}

CASE("threads/no-descriptors", "frees", "rseq signal") { expect_readers_found(use_up_descriptors); }

static sigjmp_buf escape;
static void (*after_escape)(void);

static void escapably(void (*call)(void)) {
    if (sigsetjmp(escape, 1) == 0) call();
    else after_escape();
}

static void jump_out(void) { siglongjmp(escape, 1); }

static void read_while_held(void) {
    while (!hold.may_go) look_up();
}

static void spin_deeper(void) {
    volatile char frame[16 << 10];
    for (size_t index = 0; index < sizeof frame; index++) frame[index] = 0;
    spin_while_held();
}

/* A buffer that is not filled yet leaves the abandoned frames beneath it as they were. */
static void sleep_over_old_frames(void) {
    char buffer[16 << 10];
    __asm__ volatile("" : : "r"(buffer));
    sleep_while_held();
    __asm__ volatile("" : : "r"(buffer));
}

/* A handler leaves a lookup by longjmp, as for a timeout or an exception, and the thread goes on.
 */
CASE("threads/jump-over-a-lookup", "frees", "rseq signal") {
    static const struct {
        const char *name;
        void (*go_on)(void);
    } sequels[] = {
        {"sleeps", sleep_while_held},
        {"computes", spin_while_held},
        {"looks up", read_while_held},
        {"computes deeper in its stack", spin_deeper},
        {"sleeps deeper in its stack", sleep_over_old_frames},
    };
    prepare_holds(0);
    prepare_lookups();
    struct worker *reader = hire();
    for (size_t index = 0; index < LENGTH(sequels); index++) {
        during("a jump, after which the thread %s", sequels[index].name);
        around_held_call = escapably;
        after_escape = sequels[index].go_on;
        hold_lookup(reader, jump_out);
        expect_freeing();
        release(reader);
        around_held_call = NULL;
        expect_protection(reader, spin_while_held);
    }
}

CASE("threads/exit-over-a-lookup", "frees", "rseq signal") {
    prepare_holds(0);
    struct worker *reader = hire();
    hold_lookup(reader, exit_thread);
    pthread_join(reader->thread, NULL);
    expect_freeing();
    expect_protection(hire(), spin_while_held);
}
