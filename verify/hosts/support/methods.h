/* Methods on the heap that only a cache points to, for the programs that a sanitizer watches. */
#pragma once
#include "caches.h"

enum { METHODS = 300 };

struct method {
    long arguments;
};

/* Not static, so that the leak checker must find it. */
mcache *methods;

static void define_methods(void) {
    for (int index = 0; index < METHODS; index++) {
        struct method *method = malloc(sizeof *method);
        method->arguments = index;
        CHECK(mcache_insert(methods, key(index), (uintptr_t)method) == 0);
    }
}

static void call_methods(void) {
    for (int index = 0; index < METHODS; index++)
        CHECK(((struct method *)mcache_get(methods, key(index)))->arguments == index);
}
