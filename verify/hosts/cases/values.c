/* Hosts in which a library that trusts what it has not seen returns another cache's value. */
#include "caches.h"
#include "sandbox.h"

#include <fcntl.h>

static void refill_each_size(void) {
    for (int keys = 3; keys < budget(7000, 600000); keys *= 3) {
        refill(keys);
        refill(keys);
    }
}

/* As under qemu-user. */
CASE("values/silent-madvise", "right-value", "rseq signal") {
    refuse(SYS_madvise, 0);
    refill_each_size();
}

CASE("values/silent-madvise-later", "right-value", "rseq signal") {
    refill(MANY_KEYS);
    refuse(SYS_madvise, 0);
    refill_each_size();
}

/* The kernel will not discard locked pages. */
CASE("values/locked-memory", "right-value", "rseq signal") {
    if (mlockall(MCL_FUTURE | MCL_ONFAULT) != 0) skip("cannot lock memory: %m");
    inserts_may_fail = true;
    refill(MANY_KEYS);
    refill(MANY_KEYS);
}

static void declare_then_spin(void) {
    mcache_declare_never_reads();
    spin_while_held();
}

static void declare_then_sleep(void) {
    mcache_declare_never_reads();
    sleep_while_held();
}

/* The declaration comes from a handler on top of a lookup, or before one. */
CASE("values/declared-yet-reading", "no-use-after-free", "rseq signal") {
    prepare_holds(0);
    expect_protection(hire(), declare_then_spin);
    expect_protection(hire(), declare_then_sleep);
    struct worker *forsworn = hire();
    run_on(forsworn, mcache_declare_never_reads);
    expect_protection(forsworn, spin_while_held);
    expect_freeing();
}

static pthread_key_t clean_up;

static void declare_at_exit(void *unused) { mcache_declare_never_reads(); }

static void look_up_at_exit(void *unused) { look_up(); }

static void need_clean_up(void) { pthread_setspecific(clean_up, &clean_up); }

static struct worker *hire_with_id(pid_t id) {
    /* The kernel lets go of an id a little after the join. */
    for (int attempt = 0; attempt < 5000; attempt++, nap(1000)) {
        int last = open("/proc/sys/kernel/ns_last_pid", O_WRONLY);
        if (last < 0 || dprintf(last, "%d", id - 1) < 0) skip("cannot choose a thread's id: %m");
        close(last);
        struct worker *worker = hire();
        if (worker->id == id) return worker;
        dismiss(worker);
    }
    inconclusive("the kernel did not give a thread's id out again");
}

/* Each thread leaves something behind, and the next has its stack, or its id as well. */
static void expect_safe_heirs(bool inherits_id) {
    static const struct {
        void (*in_life)(void), (*at_exit)(void *);
    } lives[] = {
        {mcache_declare_never_reads, NULL},
        {need_clean_up, declare_at_exit},
        {look_up, NULL},
        {need_clean_up, look_up_at_exit},
    };
    prepare_holds(0);
    prepare_lookups();
    for (size_t index = 0; index < 2 * LENGTH(lives); index++) {
        CHECK(pthread_key_create(&clean_up, lives[index / 2].at_exit) == 0);
        struct worker *worker = hire();
        pid_t id = worker->id;
        run_on(worker, lives[index / 2].in_life);
        dismiss(worker);
        if (index % 2) expect_freeing();
        worker = inherits_id ? hire_with_id(id) : hire();
        expect_protection(worker, sleep_while_held);
        expect_protection(worker, spin_while_held);
        dismiss(worker);
    }
    expect_freeing();
}

CASE("values/reused-thread-stack", "no-use-after-free", "rseq signal") { expect_safe_heirs(false); }

CASE("values/reused-thread-id", "no-use-after-free", "rseq signal") {
    enter_pid_namespace(true);
    expect_safe_heirs(true);
}

/* A thread that collections have come to pass over must be protected when it reads again. */
CASE("values/reader-returns", "no-use-after-free", "rseq signal") {
    prepare_holds(0);
    prepare_lookups();
    struct worker *worker = hire();
    for (int round = 0; round < budget(4, 100); round++) {
        run_on(worker, look_up);
        for (int collection = 0; collection < 3; collection++) expect_freeing();
        expect_protection(worker, round % 2 ? spin_while_held : sleep_while_held);
    }
}

static void doze_while_held(void) {
    while (!hold.may_go) nap(1000);
}

/* A lookup that is held for long cannot be told from one that a longjmp has left, so its table is
 * freed. If it does go on, it must discard what it reads there. */
CASE("values/lookup-held-for-long", "no-use-after-free", "rseq signal") {
    prepare_holds(0);
    expect_disowning(hire(), doze_while_held);
    if (budget(false, true)) expect_disowning(hire(), spin_while_held);
}
