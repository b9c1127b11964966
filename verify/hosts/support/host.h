/* What every host program has: cases, verdicts, threads and processes. Include it first.
 *
 * A program runs the one case that its argument names. It speaks to cache-verify in lines that
 * begin with '@'. Any other output is the library's, or a sanitizer's, and fails the case. */
#pragma once
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include <mcache.h>

#define LENGTH(array) (sizeof(array) / sizeof *(array))
#define PRINTF(format_at) __attribute__((format(printf, format_at, format_at + 1)))

/* Starts a case, which passes if its body returns. cache-verify reads the rest of this line:
 *   the property that a failure violates;
 *   then the back ends, `rseq` and `signal`, and any of
 *     archive  the quick budget runs it on libmcache.a too, as the others do every case,
 *     shared   it makes sense only on libmcache.so,
 *     full     the quick budget leaves it out,
 *     x86_64   it needs that machine's trap flag. */
#define CASE(name, property, tags) CASE_AT(name, __LINE__)
#define CASE_AT(name, line) CASE_NUMBERED(name, line)
#define CASE_NUMBERED(name, line)                                                                  \
    static void case_##line(void);                                                                 \
    __attribute__((constructor)) static void offer_##line(void) { offer(name, case_##line); }      \
    static void case_##line(void)

void offer(const char *name, void (*body)(void));

/* The first under the quick budget, and else the second. */
int budget(int quick, int full);

/* Whether the case is to run under rseq. It does not start the library. */
bool wants_rseq(void);

/* Each of these ends the case, from any thread or child process. */
_Noreturn void fail(const char *format, ...) PRINTF(1);
_Noreturn void wrong_value(const char *format, ...) PRINTF(1);
_Noreturn void skip(const char *format, ...) PRINTF(1);
_Noreturn void inconclusive(const char *format, ...) PRINTF(1);
#define CHECK(holds) ((holds) ? (void)0 : fail("%s:%d: not true: %s", __FILE__, __LINE__, #holds))

/* What a failure, a crash or a hang from here on is said to have happened in. */
void during(const char *format, ...) PRINTF(1);

/* Adds to a counter in the report. */
void count(const char *name, long amount);

/* A system call that no filter of sandbox.h touches, so that all the others are the library's.
 * It gives a negated errno for an error. The helpers below that wait or speak use only this. */
#define OWN_CALL(...) OWN_CALL_PADDED(__VA_ARGS__, 0, 0, 0, 0)
#define OWN_CALL_PADDED(call, a, b, c, d, ...)                                                     \
    own_call(call, (long)(a), (long)(b), (long)(c), (long)(d))
long own_call(long call, long a, long b, long c, long d);
extern const char own_call_return[];

typedef atomic_int flag;
void set(flag *);
void await(flag *);
void nap(int microseconds);

static inline void relax(void) {
#ifdef __aarch64__
    /* An emulator gives its other CPU a turn. */
    __asm__ volatile("yield");
#endif
}

#ifdef __x86_64__
#define PROGRAM_COUNTER(context) (((ucontext_t *)(context))->uc_mcontext.gregs[REG_RIP])
#else
#define PROGRAM_COUNTER(context) (((ucontext_t *)(context))->uc_mcontext.pc)
#endif

void handle(int number, void (*handler)(int, siginfo_t *, void *), int flags);

/* Blocks every signal that no instruction raises. */
void block_signals(void);

pthread_t spawn(void *(*body)(void *), void *argument);

/* A thread that sleeps between its tasks. */
struct worker {
    pthread_t thread;
    pid_t id;
    void (*task)(void);
    flag has_task, is_idle;
};
struct worker *hire(void);
void begin(struct worker *, void (*task)(void));
void finish(struct worker *);
void run_on(struct worker *, void (*task)(void));
/* Ends the calling thread, with none of glibc's clean-up. */
void exit_thread(void);
/* Has the thread exit, and joins it. */
void dismiss(struct worker *);

/* Waits for a child. The case ends as the child did, unless that passed. */
void reap(pid_t child);
_Noreturn void pass(void);
void in_child(void (*body)(void));

/* Goes on as the first process of a new PID namespace, with the old one's /proc or its own. */
void enter_pid_namespace(bool has_own_proc);

/* Confines this thread to one of the CPUs that the process began with. False if there are fewer. */
bool pin(int index);

/* Zeroed memory that children share. */
void *shared_memory(size_t bytes);

/* A stack with a guard below it. */
stack_t new_stack(size_t bytes);

/* Loads a file from the program's folder. Each call gives a copy with state of its own. */
void *load_copy(const char *name);
#define FROM(library, function) ((__typeof__(&function))dlsym(library, #function))

/* Scattered keys, none of them zero. */
static inline uintptr_t key(uintptr_t index) {
    index = (index + 1) * 0x9e3779b97f4a7c15;
    return (index ^ index >> 29) * 0xbf58476d1ce4e5b9;
}
