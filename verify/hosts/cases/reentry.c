/* Nothing that a host can hook, or can hold, is called under the library's lock. No function of
 * the library is a cancellation point. */
#include "caches.h"

#include <link.h>

static struct worker *reader;

static void prepare_use(void) {
    prepare_holds(0);
    reader = hire();
}

/* Every function, from first use on, with a collection that succeeds and one that must wait. */
static void use_everything(void) {
    refill(budget(400, MANY_KEYS));
    expect_protection(reader, sleep_while_held);
    expect_protection(reader, spin_while_held);
    use_other_functions();
    mcache_declare_never_reads();
    expect_freeing();
    CHECK(mcache_collect() == 0);
}

enum { INSTRUCTION = 4 };
static struct {
    const char *name;
    uintptr_t function;
} imports[512];
static size_t import_count;
/* Each import is sent to an address of its own here, where it faults. */
static char *traps;
static struct sigaction holds_action;
static pthread_t hooked_thread;
static long reentries;

/* What a profiler's hook might do, before it goes on to the real function. */
static void on_import(int number, siginfo_t *fault, void *context) {
    static bool is_in_hook;
    size_t index = (PROGRAM_COUNTER(context) - (uintptr_t)traps) / INSTRUCTION;
    if (index >= import_count) return holds_action.sa_sigaction(number, fault, context);
    PROGRAM_COUNTER(context) = imports[index].function;
    if (pthread_self() != hooked_thread || is_in_hook) return;
    is_in_hook = true;
    during("an insert from a hook on %s", imports[index].name);
    mcache *cache = mcache_new();
    fill(cache, 1, 1);
    mcache_free(cache);
    reentries++;
    is_in_hook = false;
}

static uintptr_t dynamic_entry(const struct link_map *library, int tag) {
    for (const ElfW(Dyn) *entry = library->l_ld; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag) return entry->d_un.d_val;
    return 0;
}

static void hook_relocations(const struct link_map *library, int table_tag, int size_tag) {
    const ElfW(Rela) *relocations = (void *)dynamic_entry(library, table_tag);
    const ElfW(Sym) *symbols = (void *)dynamic_entry(library, DT_SYMTAB);
    for (size_t index = 0; index < dynamic_entry(library, size_tag) / sizeof *relocations;
         index++) {
        const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(relocations[index].r_info)];
        uintptr_t *slot = (uintptr_t *)(library->l_addr + relocations[index].r_offset);
        if (symbol->st_shndx != SHN_UNDEF || ELF64_ST_TYPE(symbol->st_info) != STT_FUNC || !*slot)
            continue;
        CHECK(import_count < LENGTH(imports));
        imports[import_count].name = (char *)dynamic_entry(library, DT_STRTAB) + symbol->st_name;
        imports[import_count].function = *slot;
        CHECK(mprotect((void *)((uintptr_t)slot & -getpagesize()), 1, PROT_READ | PROT_WRITE) == 0);
        *slot = (uintptr_t)traps + INSTRUCTION * import_count++;
    }
}

/* The list comes from the library's own relocations, so that a new import cannot escape. */
CASE("reentry/every-import-hooked", "terminates", "rseq signal shared") {
    prepare_use();
    hooked_thread = pthread_self();
    traps =
        mmap(NULL, INSTRUCTION * LENGTH(imports), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    sigaction(SIGSEGV, NULL, &holds_action);
    handle(SIGSEGV, on_import, SA_NODEFER);
    struct link_map *library;
    CHECK(dladdr1(mcache_get, &(Dl_info){0}, (void **)&library, RTLD_DL_LINKMAP));
    hook_relocations(library, DT_RELA, DT_RELASZ);
    hook_relocations(library, DT_JMPREL, DT_PLTRELSZ);
    use_everything();
    CHECK(reentries > 0);
    count("imports", import_count);
    count("reentries", reentries);
}

static flag is_stalled, never;

static int stall_listing(struct dl_phdr_info *object, size_t size, void *unused) {
    set(&is_stalled);
    await(&never);
    return 0;
}

/* The constructor of tiny.so calls this, under the loader's main lock. It takes the other too. */
void on_load(void) { dl_iterate_phdr(stall_listing, NULL); }

static void load_plugin(void) {
    dlopen("./tiny.so", RTLD_NOW);
    fail("%s", dlerror());
}

/* As when a plug-in's constructor waits for a lock that the host holds round its inserts. */
CASE("reentry/loader-locks-held", "terminates", "rseq signal archive") {
    prepare_use();
    begin(hire(), load_plugin);
    await(&is_stalled);
    use_everything();
}

static bool got_through;

static void *use_while_cancelled(void *unused) {
    pthread_cancel(pthread_self());
    use_everything();
    got_through = true;
    pthread_testcancel();
    return NULL;
}

CASE("cancel/pending-in-every-call", "harmless", "rseq signal archive") {
    prepare_use();
    void *result;
    pthread_join(spawn(use_while_cancelled, NULL), &result);
    if (!got_through) fail("A function of the library acted on a cancellation");
    CHECK(result == PTHREAD_CANCELED);
    expect_freeing();
}

static flag is_inserting;

static void *insert_then_exit(void *cache) {
    set(&is_inserting);
    fill(cache, 1, 1);
    got_through = true;
    pause();
    return NULL;
}

/* The request comes while the thread waits for the writers' lock. */
CASE("cancel/waiting-for-the-lock", "harmless", "rseq signal") {
    prepare_use();
    hold_insert(reader);
    pthread_t waiter = spawn(insert_then_exit, mcache_new());
    await(&is_inserting);
    nap(1000);
    pthread_cancel(waiter);
    release(reader);
    pthread_join(waiter, NULL);
    if (!got_through) fail("An insert acted on a cancellation");
    expect_freeing();
}
