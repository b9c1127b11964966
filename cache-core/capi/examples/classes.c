/* Classes that hold their caches, and a method that changes while another thread sends.
 * The runtime needs no lock of its own. */

#include <mcache.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

typedef int (*method)(void);

enum selector { SIDES = 1, SELECTORS };

struct class {
    mcache_storage cache;
    struct class *superclass, *subclass;
    _Atomic(method) methods[SELECTORS];
};

/* Their caches start as zeroes, like all else that is not named here. */
static struct class square;
static struct class shape = {.subclass = &square};
static struct class square = {.superclass = &shape};

static uintptr_t search(uintptr_t selector, void *start) {
    for (struct class *class = start; class; class = class->superclass) {
        method found = class->methods[selector];
        if (found) return (uintptr_t)found;
    }
    return 0;
}

static int send(struct class *class, enum selector selector) {
    return ((method)mcache_get_or_insert_with(mcache_in(&class->cache), selector, search, class))();
}

/* The change comes first. A search that saw the old method is then either cleared, or not cached. */
static void define(struct class *class, enum selector selector, method new_method) {
    class->methods[selector] = new_method;
    for (; class; class = class->subclass) mcache_clear(mcache_in(&class->cache));
}

static int three(void) { return 3; }
static int four(void) { return 4; }

static atomic_bool is_over;

static void *sender(void *unused) {
    while (!is_over) send(&square, SIDES);
    return unused;
}

int main(void) {
    pthread_t thread;
    define(&shape, SIDES, three);
    if (pthread_create(&thread, NULL, sender, NULL)) return 1;
    for (int n = 0; n < 20000; n++) {
        define(&shape, SIDES, n % 2 ? three : four);
        if (send(&square, SIDES) != (n % 2 ? 3 : 4)) abort();
    }
    is_over = 1;
    pthread_join(thread, NULL);

    mcache_statistics statistics;
    mcache_get_statistics(&statistics, sizeof statistics);
    printf("%llu tables made, %llu freed\n", (unsigned long long)statistics.allocations,
           (unsigned long long)statistics.frees);
    mcache_destroy(&square.cache);
    mcache_destroy(&shape.cache);
    return 0;
}
