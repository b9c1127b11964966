/* The library loads wherever a plain C library would. This program does not link it. */
#include "host.h"

struct library {
    void *handle;
    __typeof__(&mcache_get) get;
    __typeof__(&mcache_insert) insert;
    __typeof__(&mcache_clear) clear;
    __typeof__(&mcache_collect_within) collect_within;
    mcache *cache;
};

/* The one that the helpers below use. */
static struct library library;

static struct library bind(void *handle) {
    if (!handle) fail("%s", dlerror());
    return (struct library){handle,
                            FROM(handle, mcache_get),
                            FROM(handle, mcache_insert),
                            FROM(handle, mcache_clear),
                            FROM(handle, mcache_collect_within),
                            FROM(handle, mcache_new)()};
}

static void insert_and_read(void) {
    CHECK(library.insert(library.cache, 1, 10) == 0);
    CHECK(library.get(library.cache, 1) == 10);
}

static void clear_and_free(void) {
    library.clear(library.cache);
    CHECK(library.collect_within(5000) == 0);
}

static void use(void) {
    insert_and_read();
    clear_and_free();
}

static void use_with(struct worker *worker) {
    run_on(worker, insert_and_read);
    clear_and_free();
    use();
}

/* Libraries with initial-exec TLS have taken all that the loader had to spare. */
CASE("loading/no-static-tls-left", "harmless", "rseq signal") {
    struct worker *older = hire();
    for (int loaded = 0; load_copy("tiny.so"); loaded++)
        if (loaded == 500) skip("this loader's spare static TLS does not run out");
    if (!strstr(dlerror(), "static TLS")) skip("cannot load copies of a plug-in");
    library = bind(dlopen("./libmcache.so", RTLD_NOW));
    use_with(older);
}

/* The plug-in embeds libmcache.a, and has 4 KiB of thread-local variables of its own. */
CASE("loading/plug-in-with-thread-locals", "harmless", "rseq signal") {
    struct worker *older = hire();
    library = bind(dlopen("./embedding.so", RTLD_NOW));
    use_with(older);
}

/* Each copy needs a signal of its own, and all share each thread's alternate stack. */
CASE("loading/many-copies", "frees", "rseq signal") {
    struct library copies[20];
    struct worker *worker = hire();
    int copy_count = budget(4, LENGTH(copies));
    for (int index = 0; index < copy_count; index++) {
        library = copies[index] = bind(load_copy("embedding.so"));
        use_with(worker);
    }
    for (int index = 0; index < copy_count; index++) {
        library = copies[index];
        use_with(worker);
    }
}

static flag is_writing;

static void write_for_ever(void) {
    for (mcache *busy = FROM(library.handle, mcache_new)();; library.clear(busy)) {
        for (int index = 0; index < 2000; index++) library.insert(busy, key(index), 1);
        set(&is_writing);
    }
}

static void insert_in_child(void) {
    insert_and_read();
    library.clear(library.cache);
}

/* In a namespace of its own it has another libc, whose fork handlers the host's fork never runs. */
CASE("loading/dlmopen-and-fork", "terminates", "rseq signal") {
    library = bind(dlmopen(LM_ID_NEWLM, "./libmcache.so", RTLD_NOW));
    use_with(hire());
    begin(hire(), write_for_ever);
    await(&is_writing);
    for (int round = 0; round < budget(10, 200); round++) in_child(insert_in_child);
}

static void do_nothing(void) {}

static void raise_handled_signals(void) {
    for (int number = 1; number <= SIGRTMAX; number++) {
        struct sigaction action;
        if (sigaction(number, NULL, &action) == 0 && action.sa_flags & SA_SIGINFO) raise(number);
    }
}

/* The kernel keeps pointers to its handler, its descriptors and the stacks that it gave out. */
CASE("loading/dlclose", "harmless", "rseq signal") {
    static const char *const files[] = {"./libmcache.so", "./embedding.so"};
    for (size_t index = 0; index < 2 * LENGTH(files); index++) {
        struct worker *worker = hire();
        library = bind(dlopen(files[index / 2], RTLD_LAZY));
        use_with(worker);
        run_on(worker, insert_and_read);
        CHECK(dlclose(library.handle) == 0);
        run_on(worker, raise_handled_signals);
        dismiss(worker);
        in_child(do_nothing);
    }
}
