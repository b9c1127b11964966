/* What -fsanitize=thread calls. */

#define HOOK(name, size, use) \
    void __tsan_##name(void *p) { host.touch(p, size, (u64)__builtin_return_address(0), use); }
#define PLAIN(n) \
    HOOK(read##n, n, READ) HOOK(write##n, n, WRITE) \
    HOOK(volatile_read##n, n, VOLATILE_READ) HOOK(volatile_write##n, n, VOLATILE_WRITE) \
    ALSO(__tsan_read##n, __tsan_unaligned_read##n) ALSO(__tsan_write##n, __tsan_unaligned_write##n) \
    ALSO(__tsan_read##n, __tsan_unaligned_volatile_read##n) \
    ALSO(__tsan_write##n, __tsan_unaligned_volatile_write##n)
PLAIN(1) PLAIN(2) PLAIN(4) PLAIN(8) PLAIN(16)
ALSO(__tsan_read8, __tsan_vptr_read)

void __tsan_init(void) {}
void __tsan_func_entry(u64 return_address) { host.enter(return_address, __builtin_frame_address(0)); }
void __tsan_func_exit(void) { host.leave(); }
void __tsan_read_range(void *p, u64 size) { ENTER, touch(p, size, COPY); }
void __tsan_write_range(void *p, u64 size) { ENTER, touch(p, size, WRITE); }
void __tsan_vptr_update(void **p, void *new) { ENTER, touch(p, 8, PEEK), touch(p, 8, *p == new ? COPY : WRITE); }
ALSO(__tsan_init, __tsan_ignore_thread_begin) ALSO(__tsan_init, __tsan_ignore_thread_end)
ALSO(__tsan_init, __atomic_feraiseexcept)

/* See weak.h. */
static __thread u8 next_is_weak, has_failed;
void mcache_model_before_swap(int is_weak) { next_is_weak = is_weak, has_failed = 0; }
_Bool mcache_model_after_swap(_Bool is_equal) { return is_equal && !has_failed; }

static __attribute__((noinline)) u128 atomic(enum op op, void *p, u64 size, u128 value, int order) {
    return CALL(op, .address = p, .size = size, .value = value, .order = order);
}

static __attribute__((noinline)) u128 swap_if(enum op op, void *p, u64 size, u128 expected, u128 value,
                                              int order, int failure) {
    if (next_is_weak) op = WEAK_CAS;
    next_is_weak = 0;
    u128 old = CALL(op, .address = p, .size = size, .value = value, .expected = expected,
                    .order = order, .failure = failure);
    has_failed = !host.has_stored;
    return old;
}

static u128 bytes_at(const void *p, u64 size) {
    u128 value = 0;
    touch(p, size, COPY);
    while (size--) value = value << 8 | ((const u8 *)p)[size];
    return value;
}

static void put_bytes(void *p, u64 size, u128 value) {
    touch(p, size, WRITE);
    for (u64 i = 0; i < size; i++, value >>= 8) ((u8 *)p)[i] = value;
}

static int exchange_if(enum op op, void *p, u64 size, void *expected, u128 value, int order, int failure) {
    u128 old = swap_if(op, p, size, bytes_at(expected, size), value, order, failure);
    if (!has_failed) return 1;
    put_bytes(expected, size, old);
    return 0;
}

#define UPDATE(n, name, op) \
    u##n __tsan_atomic##n##_##name(void *p, u##n v, int o) { return ENTER, atomic(op, p, n / 8, v, o); }
#define EXCHANGE(n, name, op) \
    int __tsan_atomic##n##_compare_exchange_##name(void *p, void *e, u##n v, int o, int f) { \
        return ENTER, exchange_if(op, p, n / 8, e, v, o, f); \
    }
#define ATOMIC(n) \
    UPDATE(n, store, STORE) UPDATE(n, exchange, SWAP) UPDATE(n, fetch_add, ADD) UPDATE(n, fetch_sub, SUB) \
    UPDATE(n, fetch_and, AND) UPDATE(n, fetch_or, OR) UPDATE(n, fetch_xor, XOR) UPDATE(n, fetch_nand, NAND) \
    EXCHANGE(n, strong, CAS) EXCHANGE(n, weak, WEAK_CAS) \
    u##n __tsan_atomic##n##_load(void *p, int o) { return ENTER, atomic(LOAD, p, n / 8, 0, o); } \
    u##n __tsan_atomic##n##_compare_exchange_val(void *p, u##n e, u##n v, int o, int f) { \
        return ENTER, swap_if(CAS, p, n / 8, e, v, o, f); \
    }
ATOMIC(8) ATOMIC(16) ATOMIC(32) ATOMIC(64) ATOMIC(128)

void __tsan_atomic_thread_fence(int order) { ENTER, CALL(FENCE, .order = order); }

/* libatomic, for objects that the compiler does not take for one word. */
static u64 one_word(u64 size) {
    if (size > 16) refuse("an atomic object of more than 16 bytes");
    return size;
}

#define NAMED(name) __asm__("__atomic_" #name)
void load_any(u64, void *, void *, int) NAMED(load);
void store_any(u64, void *, void *, int) NAMED(store);
void exchange_any(u64, void *, void *, void *, int) NAMED(exchange);
_Bool exchange_any_if(u64, void *, void *, void *, int, int) NAMED(compare_exchange);
_Bool is_lock_free(u64) NAMED(is_lock_free);

void load_any(u64 n, void *p, void *old, int o) { ENTER, put_bytes(old, n, atomic(LOAD, p, one_word(n), 0, o)); }
void store_any(u64 n, void *p, void *new, int o) { ENTER, atomic(STORE, p, n, bytes_at(new, one_word(n)), o); }
void exchange_any(u64 n, void *p, void *new, void *old, int o) {
    ENTER, put_bytes(old, n, atomic(SWAP, p, n, bytes_at(new, one_word(n)), o));
}
_Bool exchange_any_if(u64 n, void *p, void *expected, void *new, int o, int f) {
    return ENTER, exchange_if(CAS, p, n, expected, bytes_at(new, one_word(n)), o, f);
}
_Bool is_lock_free(u64 size) { return size <= 16; }
