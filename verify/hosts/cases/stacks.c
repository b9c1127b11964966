/* A host that uses no signals need leave no room for one, and its handlers may run on any stack. */
#include "caches.h"

enum { COROUTINE_STACK = 1024, AMPLE = 64 << 10 };

static mcache *cache;
static atomic_int is_running;

/* These make no call that needs stack of its own, or is bound lazily. */
static void read_for_ever(void) {
    for (;; is_running = 1) {
        mcache_get(cache, key(0));
        relax();
    }
}

static void compute_for_ever(void) {
    for (;; is_running = 1) relax();
}

static void switch_to(stack_t stack, void (*body)(void)) {
    ucontext_t coroutine, caller;
    getcontext(&coroutine);
    coroutine.uc_stack = stack;
    coroutine.uc_link = &caller;
    makecontext(&coroutine, body, 0);
    swapcontext(&caller, &coroutine);
}

static void read_once(void) { mcache_get(cache, key(0)); }

static void read_in_coroutine(void) { switch_to(new_stack(COROUTINE_STACK), read_for_ever); }

static void compute_in_coroutine(void) { switch_to(new_stack(COROUTINE_STACK), compute_for_ever); }

/* MINSIGSTKSZ, as older headers have it for x86_64. A kernel that refuses it leaves no trap. */
static void set_small_alternate_stack(void) {
    stack_t stack = new_stack(2048);
    sigaltstack(&stack, NULL);
}

static void on_signal_read(int number, siginfo_t *cause, void *context) { read_once(); }

/* The return from a handler undoes any sigaltstack that was called in it. */
static void read_once_in_handler(void) {
    handle(SIGUSR1, on_signal_read, 0);
    raise(SIGUSR1);
}

static void collect_beside(void (*prepare)(void), void (*run_for_ever)(void)) {
    fill(cache = mcache_new(), 1, 1);
    struct worker *worker = hire();
    if (prepare) run_on(worker, prepare);
    begin(worker, run_for_ever);
    while (!is_running) nap(100);
    for (int round = 0; round < budget(3, 100); round++) expect_freeing();
}

CASE("stacks/reader-in-coroutine", "harmless", "rseq signal") {
    collect_beside(read_once, read_in_coroutine);
}

CASE("stacks/former-reader-in-coroutine", "harmless", "signal") {
    collect_beside(read_once, compute_in_coroutine);
}

CASE("stacks/bystander-in-coroutine", "harmless", "signal") {
    collect_beside(NULL, compute_in_coroutine);
}

CASE("stacks/first-lookup-in-a-handler", "harmless", "signal") {
    collect_beside(read_once_in_handler, read_in_coroutine);
}

CASE("stacks/small-alternate-stack", "harmless", "rseq signal") {
    collect_beside(set_small_alternate_stack, read_for_ever);
}

static void write_much(void) {
    refill(MANY_KEYS);
    expect_freeing();
}

/* The first lookup and the first free do the most. */
CASE("stacks/calls-need-little", "harmless", "rseq signal") {
    fill(cache = mcache_new(), 1, 1);
    run_on(hire(), read_once);
    during("a thread's first lookup, on 2 KiB of stack");
    switch_to(new_stack(2 << 10), read_once);
    during("inserts and collections, on 8 KiB of stack");
    switch_to(new_stack(8 << 10), write_much);
}

static stack_t lookups_stack, handlers_stack;

static void use_handlers_stack(void) { CHECK(sigaltstack(&handlers_stack, NULL) == 0); }

static void on_lookups_stack(void (*call)(void)) { switch_to(lookups_stack, call); }

static void switch_and_spin(void) { switch_to(handlers_stack, spin_while_held); }

static void read_while_held(void) {
    while (!hold.may_go) read_once();
}

/* A handler whose stack lies above the lookup's looks as if it had jumped out of the lookup. */
CASE("stacks/handler-on-another-stack", "no-use-after-free", "rseq signal") {
    fill(cache = mcache_new(), 1, 1);
    around_held_call = on_lookups_stack;
    for (int is_above = 0; is_above < 2; is_above++) {
        char *both = new_stack(2 * AMPLE).ss_sp;
        lookups_stack = (stack_t){.ss_sp = both + AMPLE * !is_above, .ss_size = AMPLE};
        handlers_stack = (stack_t){.ss_sp = both + AMPLE * is_above, .ss_size = AMPLE};
        struct worker *reader = hire();
        prepare_holds(0);
        expect_protection(reader, switch_and_spin);
        run_on(reader, use_handlers_stack);
        prepare_holds(SA_ONSTACK);
        expect_protection(reader, spin_while_held);
        expect_protection(reader, sleep_while_held);
        expect_protection(reader, read_while_held);
    }
    expect_freeing();
}
