/* A host's fork handlers, whenever they were registered, may take its own locks and use caches.
 * The child can use every cache, whatever other threads were doing. */
#include "caches.h"
#include "sandbox.h"
#include "steps.h"

static void use_caches(void) {
    refill(100);
    expect_freeing();
}

CASE("fork/handlers-use-caches", "terminates", "rseq signal archive") {
    pthread_atfork(use_caches, use_caches, use_caches);
    use_caches();
    pthread_atfork(use_caches, use_caches, use_caches);
    in_child(use_caches);
    use_caches();
}

static pthread_mutex_t runtime = PTHREAD_MUTEX_INITIALIZER;
static flag is_locked, is_forking;

static void lock_runtime(void) {
    set(&is_forking);
    pthread_mutex_lock(&runtime);
}

static void unlock_runtime(void) { pthread_mutex_unlock(&runtime); }

static void insert_under_runtimes_lock(void) {
    pthread_mutex_lock(&runtime);
    set(&is_locked);
    await(&is_forking);
    refill(100);
    unlock_runtime();
}

CASE("fork/handler-takes-hosts-lock", "terminates", "rseq signal") {
    pthread_atfork(lock_runtime, unlock_runtime, unlock_runtime);
    use_caches();
    begin(hire(), insert_under_runtimes_lock);
    await(&is_locked);
    in_child(use_caches);
}

static struct worker *writer;

static void hold_writer(void) { hold_insert(writer); }

/* The child finds the cache as the vanished writer left it. */
static void use_held_cache(void) {
    mcache_clear(hold.cache);
    expect_contents(hold.cache, 40, fill(hold.cache, 20, 500), 500);
    use_caches();
}

/* The library's first use comes too late for any handler that it might register. */
CASE("fork/during-first-use", "terminates", "rseq signal") {
    prepare_holds(0);
    writer = hire();
    pthread_atfork(hold_writer, NULL, NULL);
    in_child(use_held_cache);
    release(writer);
    use_caches();
}

/* No handler runs, and glibc's record of the thread keeps the parent's id. */
static void in_raw_child(void (*body)(void)) {
    pid_t child = OWN_CALL(SYS_clone, SIGCHLD);
    if (child == 0) {
        body();
        pass();
    }
    reap(child);
}

static void use_in_grandchild(void) {
    in_child(use_held_cache);
    use_held_cache();
}

static void fork_beside_writer(void) {
    prepare_holds(0);
    use_caches();
    hold_insert(writer = hire());
    in_raw_child(use_held_cache);
    in_child(use_held_cache);
    in_child(use_in_grandchild);
    release(writer);
    use_caches();
}

CASE("fork/beside-writer", "terminates", "rseq signal archive") { fork_beside_writer(); }

static void expect_freeing_and_protection(void) {
    expect_freeing();
    expect_protection(hire(), sleep_while_held);
    expect_protection(hire(), spin_while_held);
}

/* Lookups on threads that the child lacks hold nothing back there. */
CASE("fork/beside-readers", "frees", "rseq signal") {
    prepare_holds(0);
    void (*preparations[])(void) = {block_signals, mcache_declare_never_reads, make_garbage};
    for (size_t index = 0; index < LENGTH(preparations); index++) {
        struct worker *reader = hire();
        run_on(reader, preparations[index]);
        hold_lookup(reader, sleep_while_held);
        in_child(expect_freeing_and_protection);
        release(reader);
    }
}

static struct worker *forker;

static void *protect_forker(void *unused) {
    finish(forker);
    expect_protection(forker, sleep_while_held);
    expect_protection(forker, spin_while_held);
    expect_freeing();
    pass();
}

/* In the child the worker returns to its loop, and takes its tasks from a new thread. */
static void fork_and_go_on_working(void) {
    pid_t child = fork();
    if (child == 0) spawn(protect_forker, NULL);
    else reap(child);
}

static void fork_as_reader(void) {
    prepare_holds(0);
    prepare_lookups();
    run_on(forker = hire(), look_up);
    run_on(forker, fork_and_go_on_working);
}

/* The thread that forks has read before, and reads again under a new id. */
CASE("fork/by-a-reader", "no-use-after-free", "rseq signal") { fork_as_reader(); }

/* A library may learn of a fork through MADV_WIPEONFORK, which an emulator accepts and ignores. */
CASE("fork/silent-madvise", "terminates", "rseq signal") {
    refuse(SYS_madvise, 0);
    in_child(fork_as_reader);
    fork_beside_writer();
}

enum { BEFORE_FORK = 100, IN_CHILD = 200, AFTER_CLEAR = 300 };
static mcache *stepped, *spare;
static long forks;

static void write_in_every_way(void) {
    fill(stepped, budget(3, 12), BEFORE_FORK);
    mcache_clear(stepped);
    mcache_collect();
    fill(stepped, 1, BEFORE_FORK);
}

static void use_stepped_cache(void) {
    fill(spare, 20, IN_CHILD);
    fill(stepped, 20, BEFORE_FORK);
    expect_contents(stepped, 40, 20, BEFORE_FORK);
    mcache_clear(stepped);
    CHECK(mcache_collect() == 0);
    expect_contents(stepped, 40, fill(stepped, 10, AFTER_CLEAR), AFTER_CLEAR);
    expect_contents(spare, 40, 20, IN_CHILD);
}

/* The child never returns from this handler, so the stepped writer has vanished from it. */
static void fork_here(void *context) {
    static uintptr_t header[3];
    static int new_places;
    uintptr_t place = PROGRAM_COUNTER(context);
    if (!is_library_code(place)) return;
    bool is_due = visits(place) < budget(1, 4) && new_places++ % budget(24, 1) == 0;
    if (!is_due && memcmp(header, stepped, sizeof header) == 0) return;
    memcpy(header, stepped, sizeof header);
    during("a fork at %+td from mcache_insert", (char *)place - (char *)mcache_insert);
    in_child(use_stepped_cache);
    forks++;
}

/* From first use on. The quick budget takes each change of the cache's header, and a sample. */
CASE("fork/at-each-instruction", "right-value", "rseq signal x86_64") {
    stepped = mcache_new();
    spare = mcache_new();
    step_through(write_in_every_way, fork_here);
    CHECK(forks > 0);
    count("forks", forks);
}
