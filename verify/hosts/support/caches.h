/* Uses of a cache that check themselves, and threads held in the middle of one. */
#pragma once
#include "host.h"

/* Enough keys for a table that has a mapping to itself. */
enum { MANY_KEYS = 4096 };

/* The host has denied the library something, so an insert may give -ENOMEM. */
extern bool inserts_may_fail;

/* Maps key(i) to base + i, and tells how many keys went in. */
int fill(mcache *, int keys, uintptr_t base);

/* Of the first `keys` keys, the first `present` have the values of `fill`, and the others miss. */
void expect_contents(mcache *, int keys, int present, uintptr_t base);

/* Leaves a little garbage, too little for a writer to collect. */
void make_garbage(void);

/* One hit, on a cache that `prepare_lookups` has made. */
void prepare_lookups(void);
void look_up(void);

/* A brief collection, which must free everything or say why not. Tells which. */
bool collect_briefly(void);

/* Makes garbage, which must be freed. */
void expect_freeing(void);

/* Fills, clears, frees and refills a new cache, in which no old entry may come back. */
void refill(int keys);

/* Calls each function that `refill` does not, but for `mcache_declare_never_reads`. */
void use_other_functions(void);

/* Stops a worker inside a call, by taking away the page of the table that the call will touch.
 * The fault's handler runs `meanwhile`, on top of the call. There is one hold at a time. */
extern struct hold {
    mcache *cache;
    void *context;
    flag may_go;
} hold;

/* Installs the handler. `flags` are those of sigaction. */
void prepare_holds(int flags);

/* Both give false if there is no memory for a table. A held insert has the writers' lock. */
bool hold_lookup(struct worker *, void (*meanwhile)(void));
bool hold_insert(struct worker *);
void release(struct worker *);

/* What a held thread may do. */
void sleep_while_held(void);
void spin_while_held(void);

/* For a handler that leaves by a jump: what `hold_lookup` has its worker do. */
extern void (*around_held_call)(void (*call)(void));

/* Clears the cache under a held lookup, collects, and gives the same key other values in caches
 * that take the table if it was freed. Then the lookup goes on, and must not return one of those.
 */
void expect_protection(struct worker *, void (*meanwhile)(void));

/* The same, but the lookup stays held until its table has been freed in spite of it. */
void expect_disowning(struct worker *, void (*meanwhile)(void));

/* The executable segment that holds the library. */
bool is_library_code(uintptr_t address);
