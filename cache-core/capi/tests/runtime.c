/* What a runtime needs: embedded caches, fills that cannot go stale, statistics, and functions that
 * leave errno and a pending cancellation alone. */

#include <assert.h>
#include <errno.h>
#include <mcache.h>
#include <pthread.h>
#include <string.h>

void *__libc_malloc(size_t);

static int mallocs;

/* An allocator may set errno although it succeeds. */
void *malloc(size_t size) {
    mallocs++;
    errno = ENOMEM;
    return __libc_malloc(size);
}

static mcache_statistics statistics(void) {
    mcache_statistics all;
    assert(mcache_get_statistics(&all, sizeof all) == sizeof all);
    return all;
}

static void embedded(void) {
    static const mcache_storage zeroes;
    struct { char before; mcache_storage storage; char after; } class = {'b', zeroes, 'a'};
    mcache *cache = mcache_in(&class.storage);

    int before = mallocs;
    assert(mcache_get(cache, 1) == 0 && mcache_count(cache) == 0 && mcache_capacity(cache) == 0);
    mcache_clear(cache);
    mcache_destroy(&class.storage);
    mcache_destroy(NULL);
    assert(mallocs == before && statistics().allocations == 0);

    for (int life = 0; life < 2; life++) {
        for (uintptr_t key = 1; key <= 1000; key++) assert(mcache_insert(cache, key, ~key) == 0);
        for (uintptr_t key = 1; key <= 1000; key++) assert(mcache_get(cache, key) == ~key);
        assert(mcache_count(cache) == 1000 && mcache_capacity(cache) >= 1000);
        assert(statistics().live_tables == 1 && statistics().live_bytes >= 16000);
        mcache_destroy(&class.storage);
        assert(statistics().live_tables == 0 && !memcmp(&class.storage, &zeroes, sizeof zeroes));
    }
    assert(class.before == 'b' && class.after == 'a');
}

static uintptr_t twice(uintptr_t key, void *cache_to_clear) {
    mcache_clear(cache_to_clear);
    return 2 * key;
}

static uintptr_t beaten(uintptr_t key, void *cache) { return mcache_insert(cache, key, 5), 6; }

static uintptr_t nothing(uintptr_t key, void *context) { return (void)key, (uintptr_t)context; }

static void fills(void) {
    mcache_storage storage = {{0}};
    mcache *cache = mcache_in(&storage), *other = mcache_new();

    /* A clear counts although the cache has never held anything. */
    mcache_ticket stale = mcache_begin_fill(cache);
    mcache_clear(cache);
    mcache_ticket fresh = mcache_begin_fill(cache);
    assert(mcache_finish_fill(cache, stale, 1, 10) == 0 && mcache_get(cache, 1) == 0);
    assert(mcache_finish_fill(cache, fresh, 1, 11) == 0 && mcache_get(cache, 1) == 11);
    assert(mcache_finish_fill(cache, fresh, 1, 12) == 0 && mcache_get(cache, 1) == 11);
    assert(mcache_finish_fill(cache, fresh, 0, 1) == -EINVAL);
    assert(mcache_finish_fill(cache, stale, 1, 0) == -EINVAL);
    assert(mcache_finish_fill(NULL, mcache_begin_fill(NULL), 1, 1) == -EINVAL);

    assert(mcache_get_or_insert_with(cache, 1, twice, cache) == 11);
    assert(mcache_get_or_insert_with(cache, 2, twice, other) == 4 && mcache_get(cache, 2) == 4);
    assert(mcache_get_or_insert_with(cache, 3, twice, cache) == 6 && mcache_count(cache) == 0);
    assert(mcache_get_or_insert_with(cache, 4, beaten, cache) == 5);
    assert(mcache_get_or_insert_with(cache, 5, nothing, NULL) == 0 && mcache_count(cache) == 1);
    mcache_destroy(&storage);
    mcache_free(other);
}

static void statistics_of_other_releases(void) {
    mcache_set_garbage_limit(1 << 20);
    assert(mcache_collect() == 0);
    mcache_statistics all = statistics();
    assert(all.garbage_limit == 1 << 20 && all.garbage_bytes == 0 && all.refused_inserts == 0);
    assert(all.growths > 0 && all.collections > 0 && all.frees > 0 && all.allocations > all.frees);

    struct { mcache_statistics known; uint64_t later; } newer = {.later = 7};
    assert(mcache_get_statistics(&newer.known, sizeof newer) == sizeof all && newer.later == 0);
    mcache_statistics older = {.growths = 7};
    size_t size = offsetof(mcache_statistics, growths);
    assert(mcache_get_statistics(&older, size) == size && mcache_get_statistics(NULL, size) == 0);
    assert(older.allocations == all.allocations && older.growths == 7);
}

static int has_finished;

#define KEEPS_ERRNO(call) (errno = EDOM, (void)(call), assert(errno == EDOM))

static void *call_everything_while_cancelled(void *unused) {
    mcache *cache;
    mcache_storage storage = {{0}};
    char why[64];
    pthread_cancel(pthread_self());
    KEEPS_ERRNO(mcache_configure("signal:9"));
    KEEPS_ERRNO(mcache_backend());
    KEEPS_ERRNO(mcache_free(mcache_new_with_max_capacity(16)));
    KEEPS_ERRNO(cache = mcache_new());
    for (uintptr_t key = 1; key < 5000; key++) KEEPS_ERRNO(mcache_insert(cache, key, key));
    KEEPS_ERRNO(mcache_get_or_insert_with(mcache_in(&storage), 1, twice, cache));
    KEEPS_ERRNO(mcache_count(cache) + mcache_capacity(cache) + mcache_garbage_bytes());
    KEEPS_ERRNO(statistics());
    KEEPS_ERRNO(mcache_collect());
    KEEPS_ERRNO(mcache_collect_within(1));
    KEEPS_ERRNO(mcache_obstacle(why, sizeof why));
    KEEPS_ERRNO(mcache_declare_never_reads());
    KEEPS_ERRNO(mcache_destroy(&storage));
    KEEPS_ERRNO(mcache_free(cache));
    has_finished = 1;
    pthread_testcancel();
    return unused;
}

int main(void) {
    embedded();
    fills();
    statistics_of_other_releases();

    pthread_t thread;
    void *result;
    assert(pthread_create(&thread, NULL, call_everything_while_cancelled, NULL) == 0);
    assert(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED && has_finished);
    return 0;
}
