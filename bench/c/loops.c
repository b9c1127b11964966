/* The timed loops that must be C: each sums the answers to `count` requests. */

#include <mcache_inline.h>
#include <mcache_send.h>

typedef struct {
    void *target;
    uintptr_t key;
} request;

typedef uintptr_t (*method)(void *receiver, uintptr_t selector);

#if defined(__x86_64__)
#define NOP_BYTES "1"
#else
#define NOP_BYTES "4"
#endif

/* As the loops in Rust do, each has four copies 16 bytes apart, which share the requests. */
#define COPY(name, offset, answer)                                                             \
    __attribute__((noinline)) static uintptr_t name##offset(const request *it, size_t count) { \
        uintptr_t sum = 0;                                                                     \
        __asm__ volatile(".p2align 6\n.rept " #offset " / " NOP_BYTES "\nnop\n.endr");         \
        for (const request *end = it + count; it != end; it++) {                               \
            /* Rust knows this from its types. */                                              \
            if (!it->target || !it->key) __builtin_unreachable();                              \
            sum += answer;                                                                     \
        }                                                                                      \
        return sum;                                                                            \
    }

#define LOOP(name, answer)                                                  \
    COPY(name, 0, answer) COPY(name, 16, answer)                            \
    COPY(name, 32, answer) COPY(name, 48, answer)                           \
    uintptr_t name(const request *all, size_t count) {                      \
        size_t part = count / 4;                                            \
        return name##0(all, part) + name##16(all + part, part) +            \
               name##32(all + 2 * part, part) + name##48(all + 3 * part, count - 3 * part); \
    }

/* libobjc's, if the program has loaded it. */
__attribute__((weak)) method objc_msg_lookup(void *receiver, uintptr_t selector);

LOOP(sum_inline, mcache_get_inline(it->target, it->key))
LOOP(sum_sends, ((method)mcache_send)(it->target, it->key))
LOOP(sum_objc_sends, objc_msg_lookup(it->target, it->key)(it->target, it->key))

/* The one method. A CPU then predicts each call, so that the sends differ only in their lookups. */
uintptr_t answer(void *receiver, uintptr_t selector) {
    (void)receiver;
    return selector;
}

static mcache_method resolve(void *receiver, void *of_class, uintptr_t selector, bool *may_cache) {
    (void)receiver, (void)of_class, (void)selector, (void)may_cache;
    __builtin_trap();
}

int configure(void) { return mcache_send_configure(0, resolve); }
