/* Each function against what the header says of it. */

#include <assert.h>
#include <errno.h>
#include <mcache.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

static atomic_int stage;

/* Runs with all signals blocked, and at stage 2 declares that it never reads. */
static void *blocker(void *unused) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    for (stage = 1; stage != 2;) {}
    mcache_declare_never_reads();
    for (stage = 3; stage != 4;) {}
    return unused;
}

int main(void) {
    assert(mcache_configure(NULL) == -EINVAL && mcache_configure("sginal") == -EINVAL);
    assert(mcache_configure("signal:9") == -EBUSY);
    assert(mcache_configure("signal") == 0 && strcmp(mcache_backend(), "signal") == 0);
    assert(mcache_configure("rseq") == -EALREADY);

    mcache *cache = mcache_new_with_max_capacity(16);
    assert(mcache_insert(cache, 0, 1) == -EINVAL && mcache_insert(cache, 1, 0) == -EINVAL);
    assert(mcache_insert(NULL, 1, 1) == -EINVAL && mcache_get(NULL, 1) == 0);
    assert(mcache_insert(cache, 1, 5) == 0 && mcache_insert(cache, 1, 6) == 0);
    assert(mcache_get(cache, 1) == 5 && mcache_get(cache, 0) == 0 && mcache_get(cache, 2) == 0);
    for (uintptr_t key = 2; key < 40; key++) assert(mcache_insert(cache, key, key) == 0);
    assert(mcache_get(cache, 1) == 0 && mcache_get(cache, 39) == 39);

    char why[64] = "unchanged";
    assert(mcache_garbage_bytes() > 0 && mcache_collect() == 0 && mcache_garbage_bytes() == 0);
    assert(mcache_obstacle(why, sizeof why) == 0 && why[0] == 0);

    pthread_t thread;
    assert(pthread_create(&thread, NULL, blocker, NULL) == 0);
    while (stage != 1) {}
    mcache_set_garbage_limit(0);
    mcache_clear(cache);
    assert(mcache_get(cache, 39) == 0 && mcache_insert(cache, 1, 1) == -ENOMEM);
    assert(mcache_collect_within(1) == -EAGAIN && mcache_obstacle(NULL, 0) == 1);
    assert(mcache_obstacle(why, sizeof why) == 1 && strstr(why, "blocks the signal"));
    assert(mcache_obstacle(why, 7) == 1 && strcmp(why, "thread") == 0);

    for (stage = 2; stage != 3;) {}
    assert(mcache_collect() == 0 && mcache_insert(cache, 1, 1) == 0);
    stage = 4;
    pthread_join(thread, NULL);

    mcache_clear(NULL);
    mcache_free(NULL);
    mcache_free(cache);
    return 0;
}
