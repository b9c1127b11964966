// The headers in C++: exceptions pass through a send, from its resolver and from its method.

#include <cassert>
#include <mcache_inline.h>
#include <mcache_send.h>

// Two translation units have this, so the linker discards one copy of its reader.
inline __attribute__((noinline)) uintptr_t look_up(const mcache *cache, uintptr_t key) {
    return mcache_get_inline(cache, key);
}

uintptr_t look_up_elsewhere(const mcache *cache, uintptr_t key);

#ifdef SECOND_UNIT
uintptr_t look_up_elsewhere(const mcache *cache, uintptr_t key) { return look_up(cache, key); }
#else
static void thrower(void *, uintptr_t, int number) { throw number; }

static mcache_method resolve(void *, void *, uintptr_t selector, bool *) {
    if (selector == 1) throw -1;
    return reinterpret_cast<mcache_method>(thrower);
}

static mcache_storage storage;
static mcache *const cache = mcache_in(&storage);

static int caught(uintptr_t selector, int number) {
    mcache *receiver = cache;
    try {
        reinterpret_cast<decltype(&thrower)>(mcache_send)(&receiver, selector, number);
    } catch (int thrown) {
        return thrown;
    }
    return 0;
}

int main() {
    assert(mcache_send_configure(0, resolve) == 0);
    assert(caught(1, 5) == -1 && caught(2, 6) == 6 && caught(2, 7) == 7);
    assert(look_up(cache, 1) == 0 && look_up_elsewhere(cache, 2) == uintptr_t(thrower));
}
#endif
