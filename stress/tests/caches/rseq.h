/* The probe as a restartable sequence. It needs glibc 2.35 and a kernel with rseq. */

#if defined __x86_64__ && __has_include(<sys/rseq.h>)
#include <linux/membarrier.h>
#include <sys/rseq.h>
#include <sys/syscall.h>

static bool barrier(int command) { return !syscall(SYS_membarrier, command, 0, 0); }

static bool restart_readers(void) {
    if (PLANTED == NO_BARRIER) return true;
    if (PLANTED == BARRIER_UNREGISTERED) return barrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ), true;
    if (PLANTED == BARRIER_ONLY_FENCES)
        return barrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) && barrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    return __rseq_size && barrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_RSEQ) &&
           barrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ);
}

/* A cache is its table and then its mask. The buckets start 24 bytes into a table. */
static uintptr_t restartable_probe(const void *cache, uintptr_t key, size_t home) {
    uintptr_t word;
    __asm__ volatile(
        ".pushsection .data.rel.ro, \"aw\"\n .balign 32\n"
        "9: .quad 0, 1f, %c[end_adjustment] + 3f - 1f, 4f\n .popsection\n"
        "0: lea 9b(%%rip), %[word]\n mov %[word], %%fs:8(%[area])\n"
        "1: mov 8(%[cache]), %%r9\n mov (%[cache]), %%r8\n mov %[home], %%rcx\n mov %%r9, %%r11\n"
        "2: xor %[word], %[word]\n sub $1, %%r11\n jb 3f\n"
        "   and %%r9, %%rcx\n imul $16, %%rcx, %%r10\n inc %%rcx\n"
        "   mov 24(%%r8, %%r10), %[word]\n test %[word], %[word]\n jz 3f\n"
        "   cmp %[word], %[key]\n jne 2b\n"
        "   mov 32(%%r8, %%r10), %[word]\n"
        "3: jmp 5f\n .long 0x53053053\n"
        "4: jmp 0b\n"
        "5:"
        : [word] "=&r"(word)
        : [area] "r"(__rseq_offset), [cache] "r"(cache), [key] "r"(key), [home] "r"(home),
          [end_adjustment] "i"(PLANTED == RANGE_SHORT ? -5 : 0)
        : "rcx", "r8", "r9", "r10", "r11", "memory", "cc");
    return word;
}
#else
#define restart_readers() false
#define restartable_probe(cache, key, home) (abort(), 0)
#endif
