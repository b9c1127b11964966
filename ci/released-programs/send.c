/* A method cache in front of a slow search, cleared while another thread sends. */

#include <mcache.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

typedef int (*method)(int);

static const char twice_selector[] = "twice";
static mcache *cache;

static int twice(int n) { return 2 * n; }

static method search(const char *selector) { return selector == twice_selector ? twice : NULL; }

static int send(const char *selector, int argument) {
    method found = (method)mcache_get(cache, (uintptr_t)selector);
    if (!found) {
        found = search(selector);
        /* If this fails, the next send searches again. */
        mcache_insert(cache, (uintptr_t)selector, (uintptr_t)found);
    }
    return found(argument);
}

static void *sender(void *unused) {
    for (int n = 0; n < 1000000; n++)
        if (send(twice_selector, n) != 2 * n) abort();
    return unused;
}

int main(void) {
    pthread_t thread;
    if (!(cache = mcache_new()) || pthread_create(&thread, NULL, sender, NULL)) return 1;
    for (int n = 0; n < 10000; n++) {
        if (send(twice_selector, n) != 2 * n) abort();
        mcache_clear(cache);
    }
    pthread_join(thread, NULL);

    if (mcache_collect()) {
        char why[128];
        mcache_obstacle(why, sizeof why);
        fprintf(stderr, "garbage kept: %s\n", why);
        return 1;
    }
    printf("back end %s, %zu bytes of garbage\n", mcache_backend(), mcache_garbage_bytes());
    mcache_free(cache);
    return 0;
}
