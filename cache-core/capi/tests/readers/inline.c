/* mcache_get_inline answers as mcache_get does, and a plug-in that used it can be unloaded.
 * With PLUGIN defined this file is that plug-in, whose path the program then takes. */

#include <assert.h>
#include <dlfcn.h>
#include <mcache_inline.h>
#include <string.h>
#include <unistd.h>

#ifdef PLUGIN
uintptr_t look_up(const mcache *cache, uintptr_t key) { return mcache_get_inline(cache, key); }
#else
static int calls;

uintptr_t __real_mcache_get(const mcache *cache, uintptr_t key);

uintptr_t __wrap_mcache_get(const mcache *cache, uintptr_t key) {
    calls++;
    return __real_mcache_get(cache, key);
}

static uintptr_t key(uintptr_t index) { return 1 + (index * index * index * 0x9e3779b9 ^ index << 50); }

int main(int count, char **arguments) {
    static mcache_storage storage;
    mcache *cache = mcache_in(&storage);
    assert(mcache_get_inline(NULL, 1) == 0 && mcache_get_inline(cache, 1) == 0);

    /* The table is perfect, then has collisions, and then has groups. */
    for (uintptr_t size = 4; size <= 1024; size *= 4) {
        for (uintptr_t index = 0; index < size; index++) mcache_insert(cache, key(index), ~index);
        for (uintptr_t index = 0; index < 2 * size; index++) {
            assert(mcache_get_inline(cache, key(index)) == (index < size ? ~index : 0));
        }
        assert(mcache_get_inline(cache, 0) == 0);
        mcache_clear(cache);
        assert(mcache_get_inline(cache, key(0)) == 0);
    }

    /* Under rseq only a restart makes a hit call the library. Under signals each one must. */
    mcache *small = mcache_new();
    assert(mcache_insert(small, 7, 8) == 0);
    calls = 0;
    for (int turn = 0; turn < 1000; turn++) assert(mcache_get_inline(small, 7) == 8);
    assert(strcmp(mcache_backend(), "rseq") == 0 ? calls < 500 : calls == 1000);

    assert(count == 2);
    for (int turn = 0; turn < 20; turn++) {
        void *plugin = dlopen(arguments[1], RTLD_NOW);
        uintptr_t (*look_up)(const mcache *, uintptr_t);
        assert(plugin);
        *(void **)&look_up = dlsym(plugin, "look_up");
        assert(look_up(small, 7) == 8);
        assert(dlclose(plugin) == 0);
        /* The kernel looks at the thread's descriptor when it wakes. */
        usleep(1);
        assert(!dlopen(arguments[1], RTLD_NOW | RTLD_NOLOAD));
    }
    return 0;
}
#endif
