/* mcache_get_inline: mcache_get, with the hit inlined into the caller.
 *
 * For GCC and Clang, C and C++, x86_64 and arm64. Anywhere else, under ThreadSanitizer, or with
 * MCACHE_NO_INLINE defined, it is a call of mcache_get.
 *
 * It reads a table only while the library says so in the cache itself. Under the signal back end,
 * or with a later library whose tables differ, it calls mcache_get. docs/readers.md has the layout. */

#ifndef MCACHE_INLINE_H
#define MCACHE_INLINE_H

#include "mcache.h"

#if defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define MCACHE_CALLS_
#endif
#endif
#if defined(MCACHE_NO_INLINE) || defined(__SANITIZE_THREAD__) || !defined(__GNUC__) || \
    !defined(__linux__) || !defined(__LP64__) || !(defined(__x86_64__) || defined(__AARCH64EL__))
#define MCACHE_CALLS_
#endif

#ifdef MCACHE_CALLS_

static inline uintptr_t mcache_get_inline(const mcache *cache, uintptr_t key) {
    return mcache_get(cache, key);
}

#else

/* The kernel reads a thread's latest descriptor when it next preempts that thread, and kills it if
 * dlclose has unmapped that. So code that may be in a plug-in takes its descriptor back. */
#if defined(__PIC__) && !defined(__PIE__)
#define MCACHE_IN_PLUGIN_(text) text
#else
#define MCACHE_IN_PLUGIN_(text)
#endif

/* The descriptor of the range from label 3 to 4, and the record by which `cache-verify --inspect`
 * finds it. With "?" both are discarded along with a duplicate of a C++ inline function. */
#define MCACHE_DESCRIBE_                                                  \
    ".pushsection .data.rel.ro.mcache_rseq,\"aw?\",%%progbits\n"          \
    ".balign 32\n"                                                        \
    "9: .quad 0, 3b, 4b - 3b, 8b\n"                                       \
    ".popsection\n"                                                       \
    ".pushsection mcache_readers_v1,\"a?\",%%progbits\n"                  \
    ".balign 4\n"                                                         \
    ".long 2b - .\n.long 3b - .\n.long 4b - .\n"                          \
    ".long 7b - .\n.long 8b - .\n.long 9b - .\n"                          \
    ".byte 2, 0, 32, 2\n"                                                 \
    ".popsection\n"

/* Keeps GCC from counting the directives as instructions when it decides what to inline. */
#if !defined(__clang__) && __GNUC__ >= 9
#define MCACHE_ASM_ __asm__ __volatile__ __inline__
#else
#define MCACHE_ASM_ __asm__ __volatile__
#endif

typedef intptr_t __attribute__((__may_alias__)) mcache_word_;
typedef int32_t __attribute__((__may_alias__)) mcache_half_;

/* The key's value, or 0 for a miss. All that mcache.h says of mcache_get holds. */
static __inline__ __attribute__((__always_inline__)) uintptr_t
mcache_get_inline(const mcache *cache, uintptr_t key) {
    if (__builtin_expect(cache && key, 1)) {
        const void *header = cache;
#ifdef __cplusplus
        const mcache_word_ *words = static_cast<const mcache_word_ *>(header);
        const mcache_half_ *halves = static_cast<const mcache_half_ *>(header);
#else
        const mcache_word_ *words = header;
        const mcache_half_ *halves = header;
#endif
        intptr_t rseq_cs = __atomic_load_n(&halves[7], __ATOMIC_RELAXED);
        /* Acquire, with the store that published it: there is a table. */
        intptr_t multiplier = __atomic_load_n(&words[0], __ATOMIC_ACQUIRE);
        if (__builtin_expect(rseq_cs != 0, 1) && __builtin_expect(multiplier > 0, 1)) {
            uintptr_t value, found;
            /* The abort path stays in the function, so that the function's unwind table covers it. */
#if defined(__aarch64__)
            uintptr_t bucket;
            MCACHE_ASM_(
                "mul %[value], %[multiplier], %[key]\n"
                "2: mrs x16, tpidr_el0\n"
                "adrp x17, 9f\n"
                "add x17, x17, :lo12:9f\n"
                "str x17, [x16, %[rseq_cs]]\n"
                "3: ldr %[bucket], [%[header], #8]\n"
                "lsr %[value], %[value], %[bucket]\n"
                "lsr %[bucket], %[bucket], #8\n"
                "add %[bucket], %[bucket], %[value], lsl #4\n"
                "ldar %[found], [%[bucket]]\n"
                "ldr %[value], [%[bucket], #8]\n"
                "4:\n"
                MCACHE_IN_PLUGIN_("str xzr, [x16, %[rseq_cs]]\n")
                "7: b 6f\n"
                ".inst 0xd428bc00\n"
                "8: mov %[found], #0\n"
                "b 4b\n"
                MCACHE_DESCRIBE_
                "6:\n"
                : [value] "=&r"(value), [found] "=&r"(found), [bucket] "=&r"(bucket)
                : [header] "r"(header), [key] "r"(key), [multiplier] "r"(multiplier),
                  [rseq_cs] "r"(rseq_cs)
                : "x16", "x17", "memory");
#else
            /* Each line is in both dialects, for -masm=intel. */
            MCACHE_ASM_(
                "{imul %[key], %[value] | imul %[value], %[key]}\n"
                "2: {lea 9f(%%rip), %[found] | lea %[found], [rip + 9f]}\n"
                "{mov %[found], %%fs:(%[rseq_cs]) | mov fs:[%[rseq_cs]], %[found]}\n"
                "3: {mov 8(%[header]), %%rcx | mov rcx, [%[header] + 8]}\n"
                "{shr %%cl, %[value] | shr %[value], cl}\n"
                "{shr $8, %%rcx | shr rcx, 8}\n"
                "add %[value], %[value]\n"
                "{mov (%%rcx,%[value],8), %[found] | mov %[found], [rcx + %[value] * 8]}\n"
                "{mov 8(%%rcx,%[value],8), %[value] | mov %[value], [rcx + %[value] * 8 + 8]}\n"
                "4:\n"
                MCACHE_IN_PLUGIN_(
                    "{movq $0, %%fs:(%[rseq_cs]) | mov qword ptr fs:[%[rseq_cs]], 0}\n")
                "7: jmp 6f\n"
                ".byte 0x0f, 0xb9, 0x3d\n"
                ".long 0x53053053\n"
                "8: xor %[found], %[found]\n"
                "jmp 4b\n"
                MCACHE_DESCRIBE_
                "6:\n"
                : [value] "=&r"(value), [found] "=&r"(found)
                : "0"(multiplier), [header] "r"(header), [key] "r"(key), [rseq_cs] "r"(rseq_cs)
                : "rcx", "cc", "memory");
#endif
            if (__builtin_expect(found == key, 1)) return value;
        }
    }
    return mcache_get(cache, key);
}

#undef MCACHE_ASM_
#undef MCACHE_DESCRIBE_
#undef MCACHE_IN_PLUGIN_

#endif

#undef MCACHE_CALLS_

#endif
