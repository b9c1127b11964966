#include "sequence.h"

#include <stddef.h>
#include <sys/resource.h>

extern const ptrdiff_t __rseq_offset __attribute__((weak));

enum stage { BEFORE, DURING, AFTER };
enum ending { ABORTED, LATE, OUTLASTED };

static atomic_int stage, is_inside;
static enum fate fate;

/* Enters unless the barrier has begun, and stays until that is over. */
static enum ending spin(void) {
    int ending;
#ifdef __x86_64__
    __asm__ volatile(
        ".pushsection .data.rel.ro, \"aw\"\n.balign 32\n9: .quad 0, 1f, 3f - 1f, 4f\n.popsection\n"
        "   lea 9b(%%rip), %%rax; mov %%rax, %%fs:8(%[area])\n"
        "1: mov %[late], %[ending]; cmpl %[before], (%[stage]); jne 3f\n"
        "   movl $1, (%[is_inside]); mov %[outlasted], %[ending]\n"
        "2: cmpl %[after], (%[stage]); jne 2b\n"
        "3: jmp 5f; .long 0x53053053\n"
        "4: mov %[aborted], %[ending]\n"
        "5:"
        : [ending] "=&r"(ending)
        : [area] "r"(__rseq_offset), [stage] "r"(&stage), [is_inside] "r"(&is_inside),
          [before] "i"(BEFORE), [after] "i"(AFTER), [aborted] "i"(ABORTED), [late] "i"(LATE),
          [outlasted] "i"(OUTLASTED)
        : "rax", "cc", "memory");
#else
    __asm__ volatile(
        ".pushsection .data.rel.ro, \"aw\"\n.balign 32\n9: .quad 0, 1f, 3f - 1f, 4f\n.popsection\n"
        "   mrs x9, tpidr_el0; add x9, x9, %[area]; adrp x10, 9b; add x10, x10, :lo12:9b; str x10, [x9, 8]\n"
        "1: mov %w[ending], %[late]; ldar w9, [%[stage]]; cmp w9, %[before]; b.ne 3f\n"
        "   mov w9, 1; stlr w9, [%[is_inside]]; mov %w[ending], %[outlasted]\n"
        "2: yield; ldar w9, [%[stage]]; cmp w9, %[after]; b.ne 2b\n"
        "3: b 5f; .inst 0xd428bc00\n"
        "4: mov %w[ending], %[aborted]\n"
        "5:"
        : [ending] "=&r"(ending)
        : [area] "r"(__rseq_offset), [stage] "r"(&stage), [is_inside] "r"(&is_inside),
          [before] "i"(BEFORE), [after] "i"(AFTER), [aborted] "i"(ABORTED), [late] "i"(LATE),
          [outlasted] "i"(OUTLASTED)
        : "x9", "x10", "cc", "memory");
#endif
    return ending;
}

static long switches(void) {
    struct rusage usage;
    OWN_CALL(SYS_getrusage, RUSAGE_THREAD, &usage);
    return usage.ru_nvcsw + usage.ru_nivcsw;
}

static void spin_until_the_barrier(void) {
    for (fate = UNKNOWN; stage == BEFORE;) {
        long earlier = switches();
        enum ending ending = spin();
        if (ending == OUTLASTED) fate = SURVIVED;
        if (ending == ABORTED && stage != BEFORE && switches() == earlier) fate = RESTARTED;
    }
}

enum fate spin_through(struct worker *worker, bool (*barrier)(void)) {
    stage = BEFORE;
    is_inside = 0;
    begin(worker, spin_until_the_barrier);
    while (!is_inside) relax();
    stage = DURING;
    bool is_claimed = barrier();
    stage = AFTER;
    finish(worker);
    return is_claimed ? fate : UNKNOWN;
}

static bool has_second_cpu;

static void take_second_cpu(void) { has_second_cpu = pin(1); }

bool pin_apart(struct worker *worker) {
    run_on(worker, take_second_cpu);
    return has_second_cpu && pin(0);
}
