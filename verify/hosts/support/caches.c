#include "caches.h"

#include <link.h>

enum { OWN_VALUE = 11, OTHERS_VALUE = 22 };

bool inserts_may_fail;

int fill(mcache *cache, int keys, uintptr_t base) {
    for (int index = 0; index < keys; index++) {
        int status = mcache_insert(cache, key(index), base + index);
        if (status == -ENOMEM && inserts_may_fail) return index;
        if (status != 0) fail("An insert failed: %s", strerror(-status));
    }
    return keys;
}

void expect_contents(mcache *cache, int keys, int present, uintptr_t base) {
    for (int index = 0; index < keys; index++) {
        uintptr_t value = mcache_get(cache, key(index)),
                  expected = index < present ? base + index : 0;
        if (value != expected)
            wrong_value("A lookup gave %zu, where the cache holds %zu", value, expected);
    }
}

void make_garbage(void) {
    mcache *cache = mcache_new();
    fill(cache, 1, 1);
    mcache_clear(cache);
    mcache_free(cache);
}

static mcache *steady;
static int steady_keys;

void prepare_lookups(void) { steady_keys = fill(steady = mcache_new(), 1, OWN_VALUE); }

void look_up(void) { expect_contents(steady, 1, steady_keys, OWN_VALUE); }

static bool collect_within(int milliseconds, char why[static 200]) {
    int status = mcache_collect_within(milliseconds), has_obstacle = mcache_obstacle(why, 200);
    size_t kept = mcache_garbage_bytes();
    if (status == 0 && kept != 0) fail("A collection reported success and kept %zu bytes", kept);
    if (status != 0 && status != -EAGAIN) fail("A collection gave %d", status);
    if (status != 0 && !(has_obstacle && *why))
        fail("A collection kept garbage and gave no reason");
    return status == 0;
}

bool collect_briefly(void) { return collect_within(1, (char[200]){0}); }

void expect_freeing(void) {
    char why[200];
    make_garbage();
    CHECK(mcache_garbage_bytes() > 0);
    if (!collect_within(5000, why)) fail("Garbage is kept: %s", why);
}

void refill(int keys) {
    enum { OLD = 1000000, NEW = 2000000 };
    mcache *cache = mcache_new();
    expect_contents(cache, keys, fill(cache, keys, OLD), OLD);
    mcache_clear(cache);
    expect_contents(cache, keys, 0, 0);
    collect_briefly();
    expect_contents(cache, keys, fill(cache, keys * 3 / 4, NEW), NEW);
    mcache_free(cache);
}

/* So that the programs still link with release 0.1.0, on which most cases can be seen to fail. */
#pragma weak mcache_begin_fill
#pragma weak mcache_finish_fill
#pragma weak mcache_count
#pragma weak mcache_capacity
#pragma weak mcache_get_statistics
#pragma weak mcache_destroy

void use_other_functions(void) {
    mcache_set_garbage_limit(64 << 20);
    mcache_free(mcache_new_with_max_capacity(8));
    mcache_configure("auto");
    mcache_backend();
    if (!mcache_destroy) return;
    mcache_storage storage = {0};
    mcache *cache = mcache_in(&storage);
    mcache_finish_fill(cache, mcache_begin_fill(cache), 1, 1);
    CHECK(mcache_count(cache) <= mcache_capacity(cache));
    mcache_get_statistics(&(mcache_statistics){0}, sizeof(mcache_statistics));
    mcache_destroy(&storage);
}

struct hold hold;
void (*around_held_call)(void (*call)(void));

static struct {
    void (*call)(void), (*meanwhile)(void);
    uintptr_t page, page_size, value;
    /* The worker has faulted, or else got through its call. */
    flag has_news;
    bool has_faulted;
} held;

static void protect(int access) {
    CHECK(OWN_CALL(SYS_mprotect, held.page, held.page_size, access) == 0);
}

static void on_fault(int number, siginfo_t *fault, void *context) {
    if ((uintptr_t)fault->si_addr - held.page >= held.page_size || held.has_news)
        fail("The process crashed: %s at %p", strsignal(number), fault->si_addr);
    protect(PROT_READ | PROT_WRITE);
    hold.context = context;
    held.has_faulted = true;
    set(&held.has_news);
    held.meanwhile();
}

void prepare_holds(int flags) {
    held.page_size = getpagesize();
    handle(SIGSEGV, on_fault, flags);
}

/* The second word holds the table's address above a byte of flags. In 0.1.0 it was the first. */
static uintptr_t page_of_table(const mcache *cache) {
    const uintptr_t *words = (const uintptr_t *)cache, addresses[] = {words[1] >> 8, words[0]};
    for (size_t index = 0; index < LENGTH(addresses); index++) {
        uintptr_t page = addresses[index] & -held.page_size;
        if (OWN_CALL(SYS_msync, page, 1, MS_ASYNC) == 0) return page;
    }
    inconclusive("no call could be held: the cache does not point to its table");
}

static void make_held_call(void) {
    /* A thread's first lookup may take another path. */
    mcache_get(hold.cache, key(0));
    held.page = page_of_table(hold.cache);
    protect(PROT_NONE);
    if (around_held_call) around_held_call(held.call);
    else held.call();
    protect(PROT_READ | PROT_WRITE);
    set(&held.has_news);
}

static bool hold_call(struct worker *worker, void (*call)(void), void (*meanwhile)(void)) {
    /* A table may straddle two pages, and have the key in the second. */
    for (int attempt = 0; attempt < 8; attempt++) {
        hold = (struct hold){.cache = mcache_new()};
        if (!fill(hold.cache, 1, OWN_VALUE)) return false;
        held.call = call;
        held.meanwhile = meanwhile;
        held.has_news = 0;
        held.has_faulted = false;
        held.value = 0;
        begin(worker, make_held_call);
        await(&held.has_news);
        if (held.has_faulted) return true;
        finish(worker);
    }
    inconclusive("no call could be held: none touched the page that the cache points to");
}

static void held_lookup(void) { held.value = mcache_get(hold.cache, key(0)); }

static void held_insert(void) { mcache_insert(hold.cache, key(1), OWN_VALUE + 1); }

bool hold_lookup(struct worker *worker, void (*meanwhile)(void)) {
    return hold_call(worker, held_lookup, meanwhile);
}

bool hold_insert(struct worker *worker) { return hold_call(worker, held_insert, sleep_while_held); }

void release(struct worker *worker) {
    set(&hold.may_go);
    finish(worker);
}

void sleep_while_held(void) { await(&hold.may_go); }

void spin_while_held(void) {
    while (!hold.may_go) relax();
}

static void reuse_and_release(struct worker *worker) {
    mcache *others[4];
    for (size_t index = 0; index < LENGTH(others); index++)
        fill(others[index] = mcache_new(), 1, OTHERS_VALUE);
    release(worker);
    if (held.value != 0 && held.value != OWN_VALUE)
        wrong_value("A table was reused under a held lookup, which gave %zu in place of %d",
                    held.value, OWN_VALUE);
    for (size_t index = 0; index < LENGTH(others); index++) mcache_free(others[index]);
    mcache_free(hold.cache);
}

void expect_protection(struct worker *worker, void (*meanwhile)(void)) {
    if (!hold_lookup(worker, meanwhile)) return;
    mcache_clear(hold.cache);
    /* The second finds the answers that came too late for the first. */
    if (!collect_briefly()) collect_briefly();
    reuse_and_release(worker);
}

void expect_disowning(struct worker *worker, void (*meanwhile)(void)) {
    CHECK(hold_lookup(worker, meanwhile));
    mcache_clear(hold.cache);
    char why[200];
    if (!collect_within(5000, why)) fail("Garbage is kept: %s", why);
    reuse_and_release(worker);
}

static uintptr_t code_start, code_size;

static int find_code(struct dl_phdr_info *object, size_t size, void *unused) {
    for (int index = 0; index < object->dlpi_phnum; index++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[index];
        uintptr_t start = object->dlpi_addr + segment->p_vaddr;
        if (segment->p_type != PT_LOAD || (uintptr_t)mcache_get - start >= segment->p_memsz)
            continue;
        code_start = start;
        code_size = segment->p_memsz;
    }
    return 0;
}

__attribute__((constructor)) static void find_library(void) { dl_iterate_phdr(find_code, NULL); }

bool is_library_code(uintptr_t address) { return address - code_start < code_size; }
