/* The seven functions, for C and C++. */
#pragma once
#include <errno.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
typedef struct mcache mcache;
mcache *mcache_new(void);
void mcache_free(mcache *cache);
uintptr_t mcache_get(const mcache *cache, uintptr_t key);
int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value);
void mcache_clear(mcache *cache);
int mcache_collect(void);
size_t mcache_garbage_bytes(void);
#ifdef __cplusplus
}
#endif

/* No two keys have the same product, and its high bits are the well mixed ones. */
static inline uint64_t scramble(uintptr_t key) { return key * UINT64_C(0x9E3779B97F4A7C15); }
static inline size_t hash(uintptr_t key) { return (size_t)(scramble(key) >> 36); }
