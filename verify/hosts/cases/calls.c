/* Every system call that the library makes fails, or falsely succeeds, one at a time.
 *
 * The host makes its own calls by OWN_CALL, so any other that a supervisor sees is the library's,
 * whether direct or through libc. The list is taken from a run, and grows with the calls that the
 * library falls back on under a fault. SECURITY.md must name each, and its promises must hold: no
 * wrong value, crash, hang or output, and garbage freed or kept for a stated reason. */
#include "caches.h"
#include "sandbox.h"
#include "sequence.h"

enum { NO_CALL = -1, ANY_CALL = -2 };

struct fault {
    int call, error;
    /* It starts only after the library has been through everything once. */
    bool is_late;
};

/* Shared by all trials, of which one runs at a time. */
static struct list {
    bool is_known[CALL_LIMIT];
    /* Each call, with the fault that brought it out. */
    struct {
        int call;
        struct fault cause;
    } entries[CALL_LIMIT];
    int length;
} * list;

static struct fault fault, cause;

static int note_call(int call, int first_argument) {
    CHECK(call < CALL_LIMIT);
    if (list->is_known[call]) return 0;
    list->entries[list->length].call = call;
    list->entries[list->length++].cause = fault;
    list->is_known[call] = true;
    return 0;
}

/* Threads are started before the supervisor, since that takes system calls. */
struct crew {
    struct worker *reader, *deaf, *leaver;
};

static struct crew hire_crew(void) {
    struct crew crew = {hire(), hire(), hire()};
    run_on(crew.deaf, block_signals);
    return crew;
}

static uint64_t signal_mask(void) {
    uint64_t mask;
    OWN_CALL(SYS_rt_sigprocmask, SIG_BLOCK, NULL, &mask, sizeof mask);
    return mask;
}

static void look_up_without_trace(void) {
    uint64_t mask = signal_mask();
    errno = EDOM;
    look_up();
    if (errno != EDOM || signal_mask() != mask) fail("A lookup changed errno or the signal mask");
}

static mcache *contended;

static void contend(void) { fill(contended, 1, 1); }

static void use_in_child(void) {
    mcache_clear(hold.cache);
    look_up_without_trace();
    refill(8);
}

/* One writer holds the lock, while another waits for it and a third thread forks. */
static void meet_at_the_lock(struct crew crew) {
    contended = mcache_new();
    if (!hold_insert(crew.reader)) return;
    begin(crew.deaf, contend);
    in_child(use_in_child);
    for (int naps = 0; naps < 1000 && !list->is_known[SYS_futex]; naps++) nap(1000);
    release(crew.reader);
    finish(crew.deaf);
}

/* Only a running reader depends on the barrier: the kernel has restarted one that is held. */
static void free_under_running_reader(struct worker *spinner) {
    const char *backend = mcache_backend();
    if (!backend || strcmp(backend, "rseq") != 0 || !pin_apart(spinner)) return;
    for (int trial = 0; trial < 3; trial++) {
        make_garbage();
        if (mcache_garbage_bytes() > 0 && spin_through(spinner, collect_briefly) == SURVIVED)
            wrong_value("A table was freed while a reader on another CPU stayed inside its range");
    }
}

static void use_everything(struct crew crew) {
    uint64_t mask = signal_mask();
    prepare_lookups();
    look_up_without_trace();
    bool is_about_memory =
        fault.call == NO_CALL || fault.call == SYS_mmap || fault.call == SYS_madvise;
    refill(is_about_memory ? MANY_KEYS : budget(8, MANY_KEYS));
    run_on(crew.reader, look_up_without_trace);
    run_on(crew.leaver, look_up);
    begin(crew.leaver, exit_thread);
    expect_protection(crew.reader, sleep_while_held);
    expect_protection(crew.reader, spin_while_held);
    expect_protection(crew.deaf, sleep_while_held);
    meet_at_the_lock(crew);
    use_other_functions();
    run_on(crew.deaf, mcache_declare_never_reads);
    if (fault.call == SYS_membarrier || cause.call == SYS_membarrier)
        free_under_running_reader(crew.reader);
    if (!inserts_may_fail) expect_freeing();
    else {
        make_garbage();
        collect_briefly();
    }
    if (signal_mask() != mask) fail("The library changed the signal mask");
}

static void inject(struct fault fault, bool is_late) {
    if (fault.call == NO_CALL || fault.is_late != is_late) return;
    refuse(fault.call, fault.error);
    inserts_may_fail = true;
}

static void trial(void) {
    prepare_holds(0);
    prepare_traps();
    bool has_two_parts = fault.is_late || cause.is_late;
    struct crew first = hire_crew(), second = has_two_parts ? hire_crew() : first;
    supervise(note_call, list->is_known);
    inject(cause, false);
    inject(fault, false);
    use_everything(first);
    if (!has_two_parts) return;
    inject(cause, true);
    inject(fault, true);
    use_everything(second);
}

static const char *describe(struct fault fault, char text[static 120]) {
    snprintf(text, 120, "%s giving \"%s\" %s", call_name(fault.call),
             fault.error == TRAPPED ? "SIGSYS" : strerror(fault.error),
             fault.is_late ? "after start-up" : "from the start");
    return text;
}

/* The section of SECURITY.md that lists the calls. */
static char *documented_calls(void) {
    static char page[64 << 10];
    FILE *file = fopen("SECURITY.md", "r");
    CHECK(file && fread(page, 1, sizeof page - 1, file) > 0);
    fclose(file);
    char *section = strstr(page, "Under seccomp"), *end = section ? strstr(section, "\n#") : NULL;
    if (!end) fail("SECURITY.md has no list of system calls that begins \"Under seccomp\"");
    *end = 0;
    return section;
}

static void try_calls(int wanted, const int *errors, int error_count) {
    char *documented = documented_calls(), quoted[80], texts[2][120];
    list = shared_memory(sizeof *list);
    /* It may then fall back on signals, which must be as safe. */
    if (wants_rseq()) setenv("MCACHE_RECLAIM", "auto", 1);
    during("a run with no fault");
    fault = cause = (struct fault){.call = NO_CALL};
    in_child(trial);
    CHECK(list->length > 0);

    long trials = 0;
    for (int index = 0; index < list->length; index++) {
        int call = list->entries[index].call;
        cause = list->entries[index].cause;
        during("the list of calls");
        snprintf(quoted, sizeof quoted, "`%s`", call_name(call));
        if (!strstr(documented, quoted))
            fail("The library calls %s, which SECURITY.md does not list", quoted);
        count(call_name(call), 1);
        /* A thread that may not exit has nowhere to go. */
        if (call == SYS_exit || (wanted != ANY_CALL && call != wanted)) continue;
        if (cause.call != NO_CALL && budget(true, false)) continue;
        for (int variant = 0; variant < 2 * error_count; variant++, trials++) {
            fault = (struct fault){call, errors[variant / 2], variant % 2};
            if (cause.call == NO_CALL) during("%s", describe(fault, texts[0]));
            else during("%s, and %s", describe(fault, texts[0]), describe(cause, texts[1]));
            in_child(trial);
        }
    }
    CHECK(trials > 0);
    count("executions", trials);
}

CASE("calls/each-fails", "harmless", "rseq signal") { try_calls(ANY_CALL, (int[]){EPERM}, 1); }

CASE("calls/each-falsely-succeeds", "harmless", "rseq signal") {
    try_calls(ANY_CALL, (int[]){0}, 1);
}

/* From a filter, this does not mean that the thread has exited. */
CASE("calls/no-such-thread", "harmless", "signal") { try_calls(SYS_tgkill, (int[]){ESRCH}, 1); }

/* Nor do these mean "try again", "no such file" and so on. */
CASE("calls/each-misleads", "harmless", "rseq signal full") {
    static const int errors[] = {ESRCH,  EINTR,  ENOENT, EAGAIN, EINVAL,
                                 ENOSYS, ENOMEM, EFAULT, EACCES, ETIMEDOUT};
    try_calls(ANY_CALL, errors, LENGTH(errors));
}

CASE("calls/each-is-trapped", "harmless", "rseq signal full") {
    try_calls(ANY_CALL, (int[]){TRAPPED}, 1);
}
