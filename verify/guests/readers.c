/* The readers that run in other people's code, as a library that cache-verify loads. */

#include <jit_reader.h>
#include <mcache_inline.h>

/* The same header once more, as it compiles in a program. */
#undef MCACHE_INLINE_H
#define __PIE__ 2
#define mcache_get_inline get_in_program
#include <mcache_inline.h>
#undef mcache_get_inline

/* cache-verify's own lookup, which serves its own caches. */
jit_getter guest_fallback;

__attribute__((noinline)) uintptr_t
mcache_get(const mcache *cache, uintptr_t key) {
    return guest_fallback(cache, key);
}

uintptr_t guest_in_plugin(const mcache *cache, uintptr_t key) {
    return mcache_get_inline(cache, key);
}

uintptr_t guest_in_program(const mcache *cache, uintptr_t key) {
    return get_in_program(cache, key);
}

jit_reader guest_emit(void *buffer, _Bool is_arm64) {
    return jit_emit(buffer, is_arm64 ? jit_aarch64 : jit_x86_64, guest_fallback);
}
