/* A backtrace from any instruction of the library reaches its caller. */
#include "caches.h"
#include "steps.h"

#include <execinfo.h>
#include <time.h>

static void *volatile caller;
static long samples;
/* One for each of the default table's readers: perfect, colliding and grouped. */
static mcache *caches[3];

static void expect_backtrace(void *context) {
    void *frames[64];
    char *place = (char *)PROGRAM_COUNTER(context);
    if (!caller || !is_library_code((uintptr_t)place)) return;
    samples++;
    for (int depth = backtrace(frames, LENGTH(frames)); depth--;)
        if (frames[depth] == caller) return;
    fail("A backtrace from %+td from mcache_get did not reach the caller",
         place - (char *)mcache_get);
}

__attribute__((noinline)) static void beneath_caller(void (*work)(void)) {
    caller = __builtin_return_address(0);
    work();
    caller = NULL;
}

static void prepare(void) {
    static const int keys[] = {1, 150, 1000};
    for (size_t index = 0; index < LENGTH(caches); index++)
        fill(caches[index] = mcache_new(), keys[index], 1);
    /* The first call loads the unwinder, which a handler may not do. */
    backtrace(&(void *){NULL}, 1);
}

static void hit_and_miss(void) {
    for (size_t index = 0; index < LENGTH(caches); index++)
        for (int sought = 0; sought < 2; sought++) mcache_get(caches[index], key(sought * 5000));
}

static void read_and_write(void) {
    hit_and_miss();
    if (budget(false, true)) refill(100);
    make_garbage();
    mcache_collect();
}

static void stepped_work(void) { beneath_caller(read_and_write); }

static void sample_new_place(void *context) {
    if (caller && visits(PROGRAM_COUNTER(context)) == 0) expect_backtrace(context);
}

/* Under rseq each step into a range is an abort, so this takes in the abort paths. */
CASE("unwind/each-instruction", "harmless", "rseq signal x86_64 shared") {
    prepare();
    step_through(stepped_work, sample_new_place);
    CHECK(samples > 0);
    count("samples", samples);
}

static void sample_then_sleep(void) {
    expect_backtrace(hold.context);
    sleep_while_held();
}

/* As a crash reporter would. Under rseq the kernel has moved the PC to the abort path. */
CASE("unwind/from-a-fault", "harmless", "rseq signal archive") {
    prepare();
    prepare_holds(0);
    around_held_call = beneath_caller;
    expect_protection(hire(), sample_then_sleep);
    CHECK(samples == 1);
}

static flag is_done;
static timer_t timer;

/* Set afresh after each sample, so that a slow machine still gets on with its lookups. */
static void set_timer(void) {
    timer_settime(
        timer, 0,
        &(struct itimerspec){.it_value.tv_nsec = getenv("MCACHE_EMULATED") ? 400000 : 30000}, NULL);
}

static void on_timer(int number, siginfo_t *cause, void *context) {
    expect_backtrace(context);
    set_timer();
}

static void collect_until_done(void) {
    while (!is_done) {
        make_garbage();
        mcache_collect();
        nap(20);
    }
}

static void read_until_sampled(void) {
    for (long goal = budget(300, 50000); *(volatile long *)&samples < goal;) hit_and_miss();
}

CASE("unwind/profiler", "harmless", "rseq signal") {
    prepare();
    struct worker *collector = hire();
    run_on(collector, block_signals);
    begin(collector, collect_until_done);
    handle(SIGPROF, on_timer, SA_RESTART);
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGPROF};
    if (timer_create(CLOCK_MONOTONIC, &event, &timer) != 0) skip("cannot make a timer: %m");
    set_timer();
    beneath_caller(read_until_sampled);
    count("samples", samples);
}
