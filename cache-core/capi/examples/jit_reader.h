/* Emits a reader at run time, as a JIT would. docs/readers.md gives the numbered rules.
 *
 * The reader is a function like mcache_get, for a cache that is not NULL and a key that is not 0. */

#ifndef JIT_READER_H
#define JIT_READER_H

#include <mcache.h>
#include <string.h>

typedef uintptr_t (*jit_getter)(const mcache *, uintptr_t);

/* The buffer holds the descriptor, the address to call after a miss, and the code. */
enum { JIT_FALLBACK = 32, JIT_CODE = 40, JIT_BYTES = 192 };

/* Each but the buffer is an offset in it. */
typedef struct {
    unsigned char *buffer;
    size_t function, arming, start, end, disarmed, abort, length;
} jit_reader;

static inline void jit_put(jit_reader *reader, const void *bytes, size_t count) {
    memcpy(reader->buffer + reader->length, bytes, count);
    reader->length += count;
}

#define JIT_PUT(bytes) jit_put(reader, bytes, sizeof bytes - 1)

/* Ends an x86_64 instruction with the distance to `target`, in so many bytes. */
static inline void jit_distance(jit_reader *reader, size_t target, size_t count) {
    int32_t distance = (int32_t)target - (int32_t)(reader->length + count);
    jit_put(reader, &distance, count);
}

static inline void jit_x86_64(jit_reader *reader) {
    size_t miss = reader->length;
    JIT_PUT("\xff\x25"), jit_distance(reader, JIT_FALLBACK, 4); /* jmp [fallback] */

    reader->function = reader->length;
    JIT_PUT("\xf3\x0f\x1e\xfa");                       /* endbr64 */
    JIT_PUT("\x4c\x63\x47\x1c");                       /* movsxd r8, [rdi + 28]     rule 1 */
    JIT_PUT("\x4d\x85\xc0");                           /* test r8, r8 */
    JIT_PUT("\x74"), jit_distance(reader, miss, 1);    /* jz miss */
    JIT_PUT("\x48\x8b\x07");                           /* mov rax, [rdi]            rule 2 */
    JIT_PUT("\x48\x85\xc0");                           /* test rax, rax */
    JIT_PUT("\x7e"), jit_distance(reader, miss, 1);    /* jle miss */
    JIT_PUT("\x48\x0f\xaf\xc6");                       /* imul rax, rsi */
    reader->arming = reader->length;
    JIT_PUT("\x48\x8d\x15"), jit_distance(reader, 0, 4); /* lea rdx, [descriptor] */
    JIT_PUT("\x64\x49\x89\x10");                       /* mov fs:[r8], rdx          rule 3 */
    reader->start = reader->length;
    JIT_PUT("\x48\x8b\x4f\x08");                       /* mov rcx, [rdi + 8]        rule 4 */
    JIT_PUT("\x48\xd3\xe8");                           /* shr rax, cl */
    JIT_PUT("\x48\xc1\xe9\x08");                       /* shr rcx, 8 */
    JIT_PUT("\x48\x01\xc0");                           /* add rax, rax */
    JIT_PUT("\x48\x8b\x14\xc1");                       /* mov rdx, [rcx + rax * 8]  rule 5 */
    JIT_PUT("\x48\x8b\x44\xc1\x08");                   /* mov rax, [rcx + rax * 8 + 8] */
    reader->end = reader->length;
    JIT_PUT("\x64\x49\xc7\x00\0\0\0\0");               /* mov qword fs:[r8], 0      rule 8 */
    reader->disarmed = reader->length;
    JIT_PUT("\x48\x39\xf2");                           /* cmp rdx, rsi              rule 6 */
    JIT_PUT("\x75"), jit_distance(reader, miss, 1);    /* jne miss */
    JIT_PUT("\xc3");                                   /* ret */

    JIT_PUT("\x0f\xb9\x3d\x53\x30\x05\x53");           /* the signature, in a ud1   rule 7 */
    reader->abort = reader->length;
    JIT_PUT("\x31\xd2");                               /* xor edx, edx */
    JIT_PUT("\xeb"), jit_distance(reader, reader->end, 1); /* jmp end */
}

static inline void jit_word(jit_reader *reader, uint32_t word) { jit_put(reader, &word, 4); }

/* The distance from the next arm64 instruction to `target` in words, as a field of so many bits. */
static inline uint32_t jit_words(const jit_reader *reader, size_t target, int bits) {
    return (uint32_t)((target - reader->length) / 4) & ((1u << bits) - 1);
}

static inline void jit_near(jit_reader *reader, uint32_t word, size_t target) {
    jit_word(reader, word | jit_words(reader, target, 19) << 5);
}

static inline void jit_aarch64(jit_reader *reader) {
    size_t miss = reader->length;
    jit_near(reader, 0x58000011, JIT_FALLBACK); /* ldr x17, fallback */
    jit_word(reader, 0xd61f0220);               /* br x17 */

    reader->function = reader->length;
    jit_word(reader, 0xd503245f);       /* bti c */
    jit_word(reader, 0xb9801c0a);       /* ldrsw x10, [x0, #28]        rule 1 */
    jit_near(reader, 0xb400000a, miss); /* cbz x10, miss */
    jit_word(reader, 0xc8dffc0b);       /* ldar x11, [x0]              rule 2 */
    jit_word(reader, 0xf100017f);       /* cmp x11, #0 */
    jit_near(reader, 0x5400000d, miss); /* b.le miss */
    jit_word(reader, 0x9b017d6b);       /* mul x11, x11, x1 */
    reader->arming = reader->length;
    jit_word(reader, 0xd53bd049);       /* mrs x9, tpidr_el0 */
    jit_near(reader, 0x10000011, 0);    /* adr x17, descriptor */
    jit_word(reader, 0xf82a6931);       /* str x17, [x9, x10]          rule 3 */
    reader->start = reader->length;
    jit_word(reader, 0xf940040c);       /* ldr x12, [x0, #8]           rule 4 */
    jit_word(reader, 0x9acc256b);       /* lsr x11, x11, x12 */
    jit_word(reader, 0xd348fd8c);       /* lsr x12, x12, #8 */
    jit_word(reader, 0x8b0b118c);       /* add x12, x12, x11, lsl #4 */
    jit_word(reader, 0xc8dffd8d);       /* ldar x13, [x12]             rule 5 */
    jit_word(reader, 0xf940058b);       /* ldr x11, [x12, #8] */
    reader->end = reader->length;
    jit_word(reader, 0xf82a693f);       /* str xzr, [x9, x10]          rule 8 */
    reader->disarmed = reader->length;
    jit_word(reader, 0xeb0101bf);       /* cmp x13, x1                 rule 6 */
    jit_near(reader, 0x54000001, miss); /* b.ne miss */
    jit_word(reader, 0xaa0b03e0);       /* mov x0, x11 */
    jit_word(reader, 0xd65f03c0);       /* ret */

    jit_word(reader, 0xd428bc00);       /* the signature, a brk        rule 7 */
    reader->abort = reader->length;
    jit_word(reader, 0xd280000d);       /* mov x13, #0 */
    jit_word(reader, 0x14000000 | jit_words(reader, reader->end, 26)); /* b end */
}

#ifdef __aarch64__
#define JIT_THIS_MACHINE jit_aarch64
#else
#define JIT_THIS_MACHINE jit_x86_64
#endif

/* Fills JIT_BYTES at `buffer`, which is aligned to 32 and is where the code will run. */
static inline jit_reader jit_emit(void *buffer, void (*machine)(jit_reader *), jit_getter fallback) {
    jit_reader reader = {.buffer = buffer, .length = JIT_CODE};
    machine(&reader);
    uintptr_t base = (uintptr_t)buffer;
    /* The kernel's struct rseq_cs: version and flags, start, length, and where a restart goes. */
    uint64_t descriptor[] = {0, base + reader.start, reader.end - reader.start, base + reader.abort};
    memcpy(reader.buffer, descriptor, sizeof descriptor);
    memcpy(reader.buffer + JIT_FALLBACK, &fallback, sizeof fallback);
    return reader;
}

#endif
