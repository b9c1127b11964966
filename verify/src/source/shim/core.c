/* The shim stands in for libtsan, libc and libpthread. Its files are compiled as one, with no
 * header and no instrumentation. This one has what they share with run/call.rs. */
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;
typedef unsigned long u64;
typedef unsigned __int128 u128;

enum { THREADS = 32 };
enum { RELAXED, ACQUIRE = 2, RELEASE, ACQ_REL, SEQ_CST };
enum { EPERM = 1, EAGAIN = 11, EBUSY = 16, EINVAL = 22, EDEADLK = 35, ETIMEDOUT = 110 };
enum use { READ, WRITE, COPY, PEEK, VOLATILE_READ, VOLATILE_WRITE };
enum op {
    LOAD, STORE, CAS, WEAK_CAS, SWAP, ADD, SUB, AND, OR, XOR, NAND, FENCE,
    ALLOCATE, FREE, SIZE_OF, SPAWN, JOIN, END, MAIN, EXIT, BLOCK, FAIL, REFUSE,
};
enum awaits { NOTHING, CLEAR, DIFFERS };

struct call {
    u128 value, expected;
    const void *address;
    u64 size, pc, condition;
    /* What a counterexample calls it. Null for the subject's own atomics, and empty to hide it. */
    const char *name;
    u32 op, order, failure, awaits;
};

struct {
    void (*touch)(const void *address, u64 size, u64 pc, u32 use);
    void (*enter)(u64 return_address, void *frame);
    void (*leave)(void);
    u128 (*call)(const struct call *);
    u64 thread;
    u8 *locals;
    /* Where the subject last called the shim. */
    u64 pc;
    /* Whether the last access did. */
    u32 has_stored;
    u32 has_membarrier;
    /* A flag through which the suite's threads speak. */
    u32 told;
} mcache_model_host;
#define host mcache_model_host

/* Weak, so that the subject may define the name itself. */
#define API __attribute__((weak))
#define ALSO(name, other) API void other(void) __attribute__((alias(#name)));
#define ENTER (host.pc = (u64)__builtin_return_address(0))
#define CALL(...) call(&(struct call){.op = __VA_ARGS__})

/* Other threads may run during a hook. */
static __attribute__((noinline)) u128 call(struct call *call) {
    call->pc = host.pc;
    u128 answer = host.call(call);
    host.pc = call->pc;
    return answer;
}

static __attribute__((noinline)) void touch(const void *address, u64 size, enum use use) {
    u64 pc = host.pc;
    if (size) host.touch(address, size, pc, use);
    host.pc = pc;
}

#define PUT(place, ...) (touch(place, sizeof *(place), WRITE), *(place) = (__VA_ARGS__))
#define GET(place) (touch(place, sizeof *(place), READ), *(place))

static void fail(const char *what) { CALL(FAIL, .name = what); }
static void refuse(const char *what) { CALL(REFUSE, .name = what); }

/* An access to a word of a lock or the like. */
static __attribute__((noinline)) u32 word(const char *name, enum op op, const void *place, u32 value,
                                          u32 order, enum awaits awaits, u32 condition) {
    return CALL(op, .name = name, .address = place, .size = 4, .value = value, .order = order,
                .failure = order, .awaits = awaits, .condition = condition);
}

/* Thread-locals. The host points every other way of reaching them at the running thread's too. */
void *__tls_get_addr(u64 *index) { return host.locals + index[1]; }
__asm__(".text\n.p2align 4\n.globl mcache_model_descriptor\nmcache_model_descriptor:\n"
#ifdef __x86_64__
        "mov 8(%rax), %rax\nret\n"
#else
        "hint 34\nldr x0, [x0, 8]\nret\n"
#endif
);
