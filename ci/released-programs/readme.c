#include <mcache.h>

int main(void) {
    mcache *cache = mcache_new();
    if (!cache || mcache_insert(cache, 0x1000, 42) != 0) return 1;
    uintptr_t value = mcache_get(cache, 0x1000); /* 0 is a miss */
    mcache_free(cache);
    return value == 42 ? 0 : 1;
}
