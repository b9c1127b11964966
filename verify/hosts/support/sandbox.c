#include "sandbox.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>

struct filter {
    struct sock_filter code[256];
    unsigned short length;
};

static void emit(struct filter *filter, int operation, uint32_t operand, int skip_if_unequal) {
    CHECK(filter->length < LENGTH(filter->code));
    filter->code[filter->length++] =
        (struct sock_filter)BPF_JUMP(operation, operand, 0, skip_if_unequal);
}

#define LOAD(filter, field, half)                                                                  \
    emit(filter, BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field) + 4 * (half), 0)
#define UNLESS_EQUAL_SKIP(filter, value, instructions)                                             \
    emit(filter, BPF_JMP | BPF_JEQ | BPF_K, value, instructions)
#define RETURN(filter, action) emit(filter, BPF_RET | BPF_K, action, 0)

/* A filter that has let our own calls through, and has loaded the number of any other. */
static struct filter new_filter(void) {
    struct filter filter = {0};
    LOAD(&filter, instruction_pointer, 0);
    UNLESS_EQUAL_SKIP(&filter, (uintptr_t)own_call_return, 3);
    LOAD(&filter, instruction_pointer, 1);
    UNLESS_EQUAL_SKIP(&filter, (uintptr_t)own_call_return >> 32, 1);
    RETURN(&filter, SECCOMP_RET_ALLOW);
    /* The library never forks, so that is ours too. */
    LOAD(&filter, nr, 0);
    UNLESS_EQUAL_SKIP(&filter, SYS_clone, 3);
    LOAD(&filter, args[0], 0);
    UNLESS_EQUAL_SKIP(&filter, CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID | SIGCHLD, 1);
    RETURN(&filter, SECCOMP_RET_ALLOW);
    LOAD(&filter, nr, 0);
    return filter;
}

static int install(struct filter *filter, unsigned otherwise, unsigned flags) {
    RETURN(filter, otherwise);
    struct sock_fprog program = {filter->length, filter->code};
    OWN_CALL(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1);
    flags |= SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_TSYNC_ESRCH;
    long result = OWN_CALL(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);
    if (result < 0) skip("cannot install a seccomp filter: %s", strerror(-result));
    return result;
}

static void deny(int number, siginfo_t *cause, void *context) {
#ifdef __x86_64__
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_RAX] = -EPERM;
#else
    ((ucontext_t *)context)->uc_mcontext.regs[0] = -EPERM;
#endif
}

void prepare_traps(void) { handle(SIGSYS, deny, SA_NODEFER); }

void refuse(int call, int error) {
    struct filter filter = new_filter();
    UNLESS_EQUAL_SKIP(&filter, call, 1);
    RETURN(&filter, error == TRAPPED ? SECCOMP_RET_TRAP : SECCOMP_RET_ERRNO | error);
    install(&filter, SECCOMP_RET_ALLOW, 0);
}

void silence_barrier(int command, bool checks_flags) {
    struct filter filter = new_filter();
    UNLESS_EQUAL_SKIP(&filter, SYS_membarrier, checks_flags ? 5 : 3);
    if (checks_flags) {
        LOAD(&filter, args[1], 0);
        UNLESS_EQUAL_SKIP(&filter, 0, 3);
    }
    LOAD(&filter, args[0], 0);
    UNLESS_EQUAL_SKIP(&filter, command, 1);
    RETURN(&filter, SECCOMP_RET_ERRNO);
    install(&filter, SECCOMP_RET_ALLOW, 0);
}

static int (*judge)(int call, int first_argument);
static int listener;
static flag is_listening;

static void answer_calls(void) {
    await(&is_listening);
    for (;;) {
        struct seccomp_notif call = {0};
        if (OWN_CALL(SYS_ioctl, listener, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0) continue;
        struct seccomp_notif_resp reply = {.id = call.id,
                                           .error = -judge(call.data.nr, call.data.args[0])};
        if (!reply.error) reply.flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE;
        OWN_CALL(SYS_ioctl, listener, SECCOMP_IOCTL_NOTIF_SEND, &reply);
    }
}

void supervise(int (*new_judge)(int, int), const bool exempt[CALL_LIMIT]) {
    judge = new_judge;
    begin(hire(), answer_calls);
    struct filter filter = new_filter();
    for (int call = 0; call < CALL_LIMIT; call++) {
        /* Our handlers return by the first, and glibc's fork makes the second in the child. */
        if (call != SYS_rt_sigreturn && call != SYS_set_robust_list && !(exempt && exempt[call]))
            continue;
        UNLESS_EQUAL_SKIP(&filter, call, 1);
        RETURN(&filter, SECCOMP_RET_ALLOW);
    }
    listener = install(&filter, SECCOMP_RET_USER_NOTIF, SECCOMP_FILTER_FLAG_NEW_LISTENER);
    set(&is_listening);
}

const char *call_name(int call) {
    static const char *const names[CALL_LIMIT] = {
#include "call_names.h"
    };
    return names[call] ? names[call] : "a call that these headers lack";
}
