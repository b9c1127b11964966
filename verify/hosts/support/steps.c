#include "steps.h"

static void (*volatile each_step)(void *context);

static void on_trap(int number, siginfo_t *cause, void *context) {
#ifdef __x86_64__
    enum { TRAP_FLAG = 0x100 };
    greg_t *flags = &((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL];
    *flags = each_step ? *flags | TRAP_FLAG : *flags & ~TRAP_FLAG;
#else
    skip("this machine has no trap flag");
#endif
    if (each_step) each_step(context);
}

void step_through(void (*work)(void), void (*each)(void *context)) {
    handle(SIGTRAP, on_trap, 0);
    each_step = each;
    raise(SIGTRAP);
    work();
    each_step = NULL;
}

static volatile long steps;

static void count_step(void *context) { steps++; }

long count_steps(void (*work)(void)) {
    steps = 0;
    step_through(work, count_step);
    return steps;
}

int visits(uintptr_t address) {
    /* No library has a megabyte of code. */
    static unsigned char counts[1 << 20];
    unsigned char *visited = &counts[address % sizeof counts];
    return *visited < UINT8_MAX ? (*visited)++ : UINT8_MAX;
}
