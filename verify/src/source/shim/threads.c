/* Threads and their thread-locals, for POSIX, C11 and C++. A thread's id is its number plus one. */

enum { KEYS = 32, DESTRUCTORS = 32 };
typedef void (*destructor)(void *);
static void *results[THREADS];
static destructor key_destructors[KEYS];
static u32 keys;
static __thread void *key_values[KEYS];
static __thread struct { destructor run; void *object; } destructors[DESTRUCTORS];
static __thread u32 destructor_count;
char __libc_single_threaded;

API int pthread_key_create(u32 *key, destructor run) {
    ENTER;
    if (keys == KEYS) refuse("more than 32 thread-specific keys");
    u32 new = keys++;
    key_destructors[new] = run;
    return PUT(key, new), 0;
}
API int pthread_key_delete(u32 key) { return key < keys ? (key_destructors[key] = 0, 0) : EINVAL; }
API int pthread_setspecific(u32 key, void *value) { return key < keys ? (key_values[key] = value, 0) : EINVAL; }
API void *pthread_getspecific(u32 key) { return key < keys ? key_values[key] : 0; }
ALSO(pthread_key_create, tss_create) ALSO(pthread_key_delete, tss_delete)
ALSO(pthread_setspecific, tss_set) ALSO(pthread_getspecific, tss_get)

API int __cxa_thread_atexit(destructor run, void *object) {
    ENTER;
    if (destructor_count == DESTRUCTORS) refuse("more than 32 thread-local objects with destructors");
    destructors[destructor_count].run = run;
    destructors[destructor_count++].object = object;
    return 0;
}

void mcache_model_end_thread(void) {
    while (destructor_count) {
        u32 last = --destructor_count;
        destructors[last].run(destructors[last].object);
    }
    for (u32 key = 0; key < keys; key++) {
        void *value = key_values[key];
        key_values[key] = 0;
        if (value && key_destructors[key]) key_destructors[key](value);
    }
}

void mcache_model_thread(void *(*function)(void *), void *argument) {
    void *result = function(argument);
    results[host.thread] = result;
    mcache_model_end_thread();
}

API int main(int, char **, char **);
void mcache_model_main(void) {
    static char name[] = "main", *arguments[] = {name, 0};
    CALL(MAIN);
    main(1, arguments, arguments + 1);
}

/* The id is stored first, as glibc does, for a thread that looks itself up. */
static int spawn(u64 *id, void *function, void *argument) {
    touch(id, sizeof *id, WRITE);
    u64 thread = CALL(SPAWN, .address = function, .value = (u64)argument);
    return *id = thread + 1, 0;
}
static void *join(u64 id) { return CALL(JOIN, .value = id - 1), results[id - 1]; }

API int pthread_create(u64 *id, void *attributes, void *function, void *argument) {
    return ENTER, spawn(id, function, argument);
}
API int thrd_create(u64 *id, void *function, void *argument) { return ENTER, spawn(id, function, argument); }
API int pthread_join(u64 id, void **place) {
    void *result = (ENTER, join(id));
    return place && PUT(place, result), 0;
}
API int thrd_join(u64 id, int *place) {
    int result = (long)(ENTER, join(id));
    return place && PUT(place, result), 0;
}
API void pthread_exit(void *result) {
    results[host.thread] = result;
    mcache_model_end_thread();
    CALL(END);
}
API u64 pthread_self(void) { return host.thread + 1; }
API int pthread_equal(u64 a, u64 b) { return a == b; }
API int getpid(void) { return 1; }
ALSO(pthread_exit, thrd_exit) ALSO(pthread_self, thrd_current) ALSO(pthread_self, gettid)
ALSO(pthread_equal, thrd_equal)
IGNORED(pthread_detach) IGNORED(thrd_detach) IGNORED(thrd_yield) IGNORED(pthread_setname_np)
IGNORED(pthread_attr_init) IGNORED(pthread_attr_destroy) IGNORED(pthread_attr_setdetachstate)
IGNORED(pthread_attr_setstacksize) IGNORED(pthread_setaffinity_np) IGNORED(sched_setaffinity)
