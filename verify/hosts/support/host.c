#include "host.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <stdarg.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/sendfile.h>
#include <sys/wait.h>

/* The exit status of a process that has given its verdict. */
enum { SPOKEN = 70 };

__asm__(".pushsection .text\n.globl own_call, own_call_return\n.type own_call, %function\n"
        "own_call: .cfi_startproc\n"
#ifdef __x86_64__
        "mov %rdi, %rax; mov %rsi, %rdi; mov %rdx, %rsi; mov %rcx, %rdx; mov %r8, %r10; syscall\n"
#else
        "mov x8, x0; mov x0, x1; mov x1, x2; mov x2, x3; mov x3, x4; svc 0\n"
#endif
        "own_call_return: ret\n.cfi_endproc\n.popsection");

static void say(const char *kind, const char *format, va_list arguments) {
    char text[400], line[420];
    vsnprintf(text, sizeof text, format, arguments);
    OWN_CALL(SYS_write, 1, line, snprintf(line, sizeof line, "@%s %s\n", kind, text));
}

#define SAY(kind, format)                                                                          \
    va_list arguments;                                                                             \
    va_start(arguments, format), say(kind, format, arguments), va_end(arguments)

static _Noreturn void leave(int status) {
    for (;;) OWN_CALL(SYS_exit_group, status);
}

void fail(const char *format, ...) {
    SAY("fail", format);
    leave(SPOKEN);
}
void wrong_value(const char *format, ...) {
    SAY("wrong", format);
    leave(SPOKEN);
}
void skip(const char *format, ...) {
    SAY("skip", format);
    leave(SPOKEN);
}
void inconclusive(const char *format, ...) {
    SAY("inconclusive", format);
    leave(SPOKEN);
}
void during(const char *format, ...) { SAY("during", format); }
void pass(void) { leave(0); }

PRINTF(1) static void say_count(const char *format, ...) { SAY("count", format); }
void count(const char *name, long amount) { say_count("%s %ld", name, amount); }

void set(flag *flag) {
    *flag = 1;
    OWN_CALL(SYS_futex, flag, FUTEX_WAKE_PRIVATE, INT_MAX);
}

void await(flag *flag) {
    while (!*flag) OWN_CALL(SYS_futex, flag, FUTEX_WAIT_PRIVATE, 0);
}

void nap(int microseconds) {
    struct timespec time = {.tv_nsec = microseconds * 1000L};
    OWN_CALL(SYS_nanosleep, &time);
}

void handle(int number, void (*handler)(int, siginfo_t *, void *), int flags) {
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags};
    CHECK(sigaction(number, &action, NULL) == 0);
}

void block_signals(void) {
    sigset_t most;
    sigfillset(&most);
    sigdelset(&most, SIGSEGV);
    sigdelset(&most, SIGSYS);
    OWN_CALL(SYS_rt_sigprocmask, SIG_BLOCK, &most, NULL, sizeof(uint64_t));
}

pthread_t spawn(void *(*body)(void *), void *argument) {
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 256 << 10);
    int error = pthread_create(&thread, &attributes, body, argument);
    if (error) skip("cannot start a thread: %s", strerror(error));
    return thread;
}

static void *work(void *argument) {
    struct worker *worker = argument;
    worker->id = OWN_CALL(SYS_gettid, 0);
    for (;;) {
        set(&worker->is_idle);
        await(&worker->has_task);
        worker->has_task = 0;
        if (!worker->task) return NULL;
        worker->task();
    }
}

struct worker *hire(void) {
    struct worker *worker = calloc(1, sizeof *worker);
    worker->thread = spawn(work, worker);
    finish(worker);
    return worker;
}

void begin(struct worker *worker, void (*task)(void)) {
    worker->task = task;
    worker->is_idle = 0;
    set(&worker->has_task);
}

void finish(struct worker *worker) { await(&worker->is_idle); }

void run_on(struct worker *worker, void (*task)(void)) {
    begin(worker, task);
    finish(worker);
}

void exit_thread(void) { OWN_CALL(SYS_exit, 0); }

void dismiss(struct worker *worker) {
    begin(worker, NULL);
    CHECK(pthread_join(worker->thread, NULL) == 0);
    free(worker);
}

void reap(pid_t child) {
    if (child < 0) skip("cannot start a process: %m");
    int status;
    long result;
    do result = OWN_CALL(SYS_wait4, child, &status);
    while (result == -EINTR);
    CHECK(result == child);
    if (WIFSIGNALED(status)) fail("The process died: %s", strsignal(WTERMSIG(status)));
    if (status != 0) leave(WEXITSTATUS(status));
}

void in_child(void (*body)(void)) {
    pid_t child = fork();
    if (child == 0) {
        body();
        pass();
    }
    reap(child);
}

void enter_pid_namespace(bool has_own_proc) {
    int kinds = CLONE_NEWPID | CLONE_NEWNS;
    if (unshare(kinds) != 0 && unshare(kinds | CLONE_NEWUSER) != 0)
        skip("cannot make namespaces: %m");
    pid_t child = fork();
    if (child != 0) {
        reap(child);
        pass();
    }
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (has_own_proc &&
        (mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
         mount("proc", "/proc", "proc", MS_NOSUID | MS_NODEV | MS_NOEXEC, NULL) != 0))
        skip("cannot mount /proc in a new namespace: %m");
}

static cpu_set_t first_cpus;

bool pin(int index) {
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, &first_cpus) || index-- > 0) continue;
        cpu_set_t one;
        CPU_ZERO(&one);
        CPU_SET(cpu, &one);
        return OWN_CALL(SYS_sched_setaffinity, 0, sizeof one, &one) == 0;
    }
    return false;
}

void *shared_memory(size_t bytes) {
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

stack_t new_stack(size_t bytes) {
    enum { GUARD = 64 << 10 };
    char *memory = mmap(NULL, GUARD + bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect(memory + GUARD, bytes, PROT_READ | PROT_WRITE) == 0);
    return (stack_t){.ss_sp = memory + GUARD, .ss_size = bytes};
}

void *load_copy(const char *name) {
    int original = open(name, O_RDONLY), copy = memfd_create(name, 0);
    CHECK(original >= 0);
    if (copy < 0) skip("cannot make a file in memory: %m");
    while (sendfile(copy, original, NULL, INT_MAX) > 0) {}
    close(original);
    /* The copy stays open, since the loader knows a library by its path. */
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", copy);
    return dlopen(path, RTLD_NOW);
}

static struct {
    const char *name;
    void (*body)(void);
} cases[128];
static size_t offered;

void offer(const char *name, void (*body)(void)) {
    CHECK(offered < LENGTH(cases));
    cases[offered].name = name;
    cases[offered++].body = body;
}

static bool variable_is(const char *name, const char *value) {
    return getenv(name) && strcmp(getenv(name), value) == 0;
}

int budget(int quick, int full) { return variable_is("MCACHE_BUDGET", "full") ? full : quick; }

bool wants_rseq(void) {
    return !getenv("MCACHE_RECLAIM") || strncmp(getenv("MCACHE_RECLAIM"), "signal", 6) != 0;
}

/* Asks the machine, never the library: one that wrongly gives rseq up must not be let off. */
static bool machine_has_rseq(void) {
    extern const unsigned __rseq_size __attribute__((weak));
    long commands = OWN_CALL(SYS_membarrier, MEMBARRIER_CMD_QUERY);
    return &__rseq_size && __rseq_size && commands > 0 &&
           commands & MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ;
}

/* It runs after a sanitizer's start-up and before the library's, which tells their failures apart.
 */
static void announce(void) { OWN_CALL(SYS_write, 1, "@start\n", 7); }
__attribute__((used, section(".preinit_array"))) static void (*const announcement)(void) = announce;

int main(int argument_count, char **arguments) {
    CHECK(sched_getaffinity(0, sizeof first_cpus, &first_cpus) == 0);
    for (size_t index = 0; index < offered; index++) {
        if (argument_count != 2 || strcmp(arguments[1], cases[index].name) != 0) continue;
        if (wants_rseq() && !machine_has_rseq())
            skip("rseq needs glibc 2.35 and Linux 5.10, and must be turned on");
        cases[index].body();
        pass();
    }
    fprintf(stderr, "Usage: %s CASE, from the program's folder. The cases are:\n", arguments[0]);
    for (size_t index = 0; index < offered; index++) fprintf(stderr, "  %s\n", cases[index].name);
    return 2;
}
