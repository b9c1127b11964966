/* mcache_send: arguments, results, nil, caching and backtraces, on each path through it. */

#include <assert.h>
#include <errno.h>
#include <execinfo.h>
#include <mcache_send.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

typedef struct {
    const char *name;
    mcache_storage cache;
} class;

typedef struct {
    class *isa;
} object;

typedef struct {
    long words[4];
} large;

enum { MANY = 1, VARIADIC, LARGE, VECTOR, UNCACHED, CLEARED, NUMBERED = 100 };

static int resolved;
static void *volatile sender;

static double many(object *self, uintptr_t selector, long a, long b, long c, long d, long e, long f,
                   long g, double p, double q, double r, double s, double t, double u, double v,
                   double w, double x) {
    assert(self->isa->name && selector == MANY);
    assert(a == 1 && b == 2 && c == 3 && d == 4 && e == 5 && f == 6 && g == 7);
    assert(p == 1 && q == 2 && r == 3 && s == 4 && t == 5 && u == 6 && v == 7 && w == 8);
    return x;
}

static double variadic(object *self, uintptr_t selector, ...) {
    va_list rest;
    va_start(rest, selector);
    double first = va_arg(rest, double), second = va_arg(rest, double);
    va_end(rest);
    return self ? first - second : 0;
}

static large make_large(object *self, uintptr_t selector, long a, long b, long c) {
    return (large){{self != NULL, (long)selector, a + b, c}};
}

static uintptr_t even(object *self, uintptr_t selector, long a, long b, long c, long d) {
    return self && a == 1 && b == 2 && c == 3 && d == 4 ? selector : 0;
}

static uintptr_t odd(object *self, uintptr_t selector, long a, long b, long c, long d) {
    return ~even(self, selector, a, b, c, d);
}

/* The widest that the compiler was told the CPU has. */
#if defined(__AVX512F__)
typedef double vector __attribute__((vector_size(64)));
#elif defined(__AVX__)
typedef double vector __attribute__((vector_size(32)));
#else
typedef double vector __attribute__((vector_size(16)));
#endif

static vector add(object *self, uintptr_t selector, vector a, vector b) {
    assert(self && selector == VECTOR);
    return a + b;
}

static void spoil_vectors(void) {
#if defined(__AVX__)
    __asm__ volatile("vzeroall" ::: "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7",
                     "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15");
#elif defined(__x86_64__)
    __asm__ volatile(".irp n,0,1,2,3,4,5,6,7\nxorps %%xmm\\n, %%xmm\\n\n.endr" ::: "xmm0", "xmm1",
                     "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7");
#else
    __asm__ volatile(".irp n,0,1,2,3,4,5,6,7\nmovi v\\n\\().2d, #0\n.endr\nmov x8, #0" ::: "v0", "v1",
                     "v2", "v3", "v4", "v5", "v6", "v7", "x8");
#endif
}

static mcache_method resolve(void *receiver, void *of_class, uintptr_t selector, bool *may_cache) {
    assert(((object *)receiver)->isa == of_class && *may_cache);
    resolved++;
    void *frames[16];
    int is_found = 0;
    for (int count = backtrace(frames, 16); count--;) is_found |= frames[count] == sender;
    assert(is_found);
    spoil_vectors();

    *may_cache = selector != UNCACHED;
    if (selector == CLEARED) mcache_clear(mcache_in(&((class *)of_class)->cache));
    switch (selector) {
    case MANY: return (mcache_method)many;
    case VARIADIC: return (mcache_method)variadic;
    case LARGE: return (mcache_method)make_large;
    case VECTOR: return (mcache_method)add;
    default: return (mcache_method)(selector % 2 ? odd : even);
    }
}

#define SEND(like, ...) ((__typeof__(like) *)mcache_send)(__VA_ARGS__)

static void send_each_kind(object *receiver) {
    assert(SEND(many, receiver, MANY, 1, 2, 3, 4, 5, 6, 7, 1, 2, 3, 4, 5, 6, 7, 8, 9) == 9);
    assert(SEND(variadic, receiver, VARIADIC, 5.0, 3.0) == 2);
    large made = ((__typeof__(make_large) *)mcache_send_stret)(receiver, LARGE, 1, 2, 4);
    assert(memcmp(&made, &(large){{1, LARGE, 3, 4}}, sizeof made) == 0);

    vector a, b;
    for (size_t lane = 0; lane < sizeof a / 8; lane++) a[lane] = 1 + lane, b[lane] = 16 << lane;
    vector sum = SEND(add, receiver, VECTOR, a, b);
    for (size_t lane = 0; lane < sizeof a / 8; lane++) assert(sum[lane] == a[lane] + b[lane]);
}

static void send_numbered(object *receiver, uintptr_t selector) {
    assert(SEND(even, receiver, selector, 1, 2, 3, 4) == (selector % 2 ? ~selector : selector));
}

__attribute__((noinline)) static void send_all(void) {
    sender = __builtin_return_address(0);
    static class shape = {.name = "Shape"};
    object receiver = {&shape};

    /* The table is perfect, then has collisions, and then has groups. */
    uint64_t count = 0;
    for (uint64_t size = 4; size <= 1024; size *= 4) {
        int before = resolved, fresh = (int)(size - count) + (count ? 0 : 4);
        for (int pass = 0; pass < 2; pass++) {
            send_each_kind(&receiver);
            for (count = 0; count < size; count++) {
                send_numbered(&receiver, NUMBERED + (count * count * count * 0x9e3779b9 ^ count << 50));
            }
        }
        assert(resolved - before == fresh);
    }

    int before = resolved;
    for (int pass = 0; pass < 2; pass++) send_numbered(&receiver, UNCACHED);
    for (int pass = 0; pass < 2; pass++) send_numbered(&receiver, CLEARED);
    send_each_kind(&receiver);
    assert(resolved - before == 8);

    assert(SEND(even, NULL, NUMBERED, 1, 2, 3, 4) == 0 && SEND(variadic, NULL, VARIADIC, 5.0) == 0);
    assert(resolved - before == 8);
    sender = NULL;
}

int main(void) {
    assert(mcache_send_configure(offsetof(class, cache), NULL) == -EINVAL);
    assert(mcache_send_configure(4, resolve) == -EINVAL);
    assert(mcache_send_configure(offsetof(class, cache), resolve) == 0);
    assert(mcache_send_configure(offsetof(class, cache), resolve) == 0);
    assert(mcache_send_configure(0, resolve) == -EALREADY);
    send_all();
    return 0;
}
