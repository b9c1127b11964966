/* mcache: a method cache whose lookups take no lock, guard or registration.
 *
 * A cache maps non-zero words to non-zero words. A key keeps its first value until a clear.
 * Any thread may call any function. Only mcache_get is safe in a signal handler.
 * Errors are negative errno values. No function changes errno, prints, or is a cancellation point. */

#ifndef MCACHE_H
#define MCACHE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct mcache mcache;

/* An empty cache, or NULL when out of memory. It starts afresh rather than pass 2^24 slots. */
mcache *mcache_new(void);

/* The same with another limit, rounded down to a power of two. Half the slots can be used. */
mcache *mcache_new_with_max_capacity(size_t slots);

/* Frees the cache at once. The caller is its last user. NULL is ignored. */
void mcache_free(mcache *cache);

/* Room for a cache inside a structure of your own. All zeroes is an empty cache, which allocates
 * nothing until its first insert. Once used, it must not be copied or moved. */
typedef struct mcache_storage {
    uintptr_t opaque[6];
} mcache_storage;

/* The cache in that room, for any function but mcache_free. */
static __inline__ mcache *mcache_in(mcache_storage *storage) {
#ifdef __cplusplus
    return reinterpret_cast<mcache *>(storage);
#else
    return (mcache *)(void *)storage;
#endif
}

/* Frees that cache's table at once, and leaves all zeroes. The caller is its only user.
 * NULL is ignored. */
void mcache_destroy(mcache_storage *storage);

/* The key's value, or 0 for a miss. It may miss while a writer is at work on this cache.
 * After a hit, all that the inserting thread wrote before its insert is visible. */
#if defined(__aarch64__) && defined(__has_attribute)
#if __has_attribute(__noplt__)
/* There a program's PLT has no unwind table, so a profiler's samples in it would lose the caller. */
__attribute__((__noplt__))
#endif
#endif
uintptr_t mcache_get(const mcache *cache, uintptr_t key);

/* Inserts unless the key is present. Gives 0 either way, or leaves the cache as it was and gives
 *   -EINVAL  for a zero argument,
 *   -ENOMEM  when out of memory, or garbage that cannot be freed is past its limit,
 *   -EFAULT  when the table is corrupt. */
int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value);

/* Removes every entry. It cannot fail. */
void mcache_clear(mcache *cache);

/* A fill that cannot go stale, with no lock of yours. After a miss take a ticket, then search your
 * method tables, then finish. To invalidate, change the tables and then call mcache_clear.
 * A ticket holds nothing, so the search may use any cache, throw, or never finish the fill. */
typedef uint64_t mcache_ticket;
mcache_ticket mcache_begin_fill(const mcache *cache);

/* As mcache_insert. If this cache was cleared since the ticket, it gives 0 and inserts nothing. */
int mcache_finish_fill(mcache *cache, mcache_ticket ticket, uintptr_t key, uintptr_t value);

/* All of that in one call. Racing threads may each compute, and a failed insert only costs the
 * next call a miss. If compute gives 0, so does this, and nothing is cached. */
static __inline__ uintptr_t mcache_get_or_insert_with(
    mcache *cache, uintptr_t key, uintptr_t (*compute)(uintptr_t key, void *context), void *context) {
    uintptr_t value = mcache_get(cache, key);
    if (!value) {
        mcache_ticket ticket = mcache_begin_fill(cache);
        value = compute(key, context);
        if (value && mcache_finish_fill(cache, ticket, key, value) == 0) {
            /* Another thread may have been first. */
            uintptr_t kept = mcache_get(cache, key);
            if (kept) value = kept;
        }
    }
    return value;
}

/* The number of entries, and of slots. NULL has none. */
size_t mcache_count(const mcache *cache);
size_t mcache_capacity(const mcache *cache);

/* Counts for all caches in the process. Later releases only add fields at the end. */
typedef struct mcache_statistics {
    uint64_t live_tables;     /* Tables in use, */
    uint64_t live_bytes;      /* and their size. */
    uint64_t allocations;     /* Tables ever allocated. */
    uint64_t growths;         /* Times that a cache moved to a larger table. */
    uint64_t collections;     /* Collections that got their proof. */
    uint64_t deferrals;       /* Collections that kept garbage: see mcache_obstacle. */
    uint64_t frees;           /* Replaced tables freed. */
    uint64_t garbage_bytes;   /* As mcache_garbage_bytes. */
    uint64_t garbage_limit;   /* As set by mcache_set_garbage_limit. */
    uint64_t refused_inserts; /* Times that an insert met that limit. */
    uint64_t restarts;        /* Lookups that the kernel restarted, under rseq. */
    uint64_t samples_inside;  /* Signals that found their thread in a lookup. */
} mcache_statistics;

/* Pass sizeof *statistics. It writes exactly that many bytes, with zeroes for fields that this
 * library is too old to know, and gives the number of bytes that it did know. */
size_t mcache_get_statistics(mcache_statistics *statistics, size_t size);

/* Frees replaced tables. Gives 0 if all earlier garbage is freed, or within a second -EAGAIN.
 * Writers collect by themselves from 32 KiB on, so calling this is optional. */
int mcache_collect(void);

/* The same, but it keeps trying for this long. */
int mcache_collect_within(uint32_t milliseconds);

/* Bytes in tables that were replaced and are not yet freed. */
size_t mcache_garbage_bytes(void);

/* Past this much garbage, inserts that need a new table fail. The default is 64 MiB. */
void mcache_set_garbage_limit(size_t bytes);

/* Gives 1 if the latest collection kept garbage, and else 0. Unless text is NULL, it writes why,
 * or an empty string, to the size bytes there, cut to fit and always terminated. */
int mcache_obstacle(char *text, size_t size);

/* Chooses the back end before the first insert, in place of the variable MCACHE_RECLAIM:
 * "auto", "rseq", "signal" or "signal:NUMBER". Gives 0, or
 *   -EINVAL    for any other string,
 *   -ENOSYS    when rseq does not work here,
 *   -EBUSY     when that signal is in use or cannot be caught,
 *   -EALREADY  when another choice is in force. */
int mcache_configure(const char *choice);

/* "rseq" or "signal", or NULL if MCACHE_RECLAIM cannot be met. This fixes the choice. */
const char *mcache_backend(void);

/* Tells the signal back end not to wait for the calling thread, such as a worker that blocks all
 * signals. Lookups on that thread stay safe, but take a slower path. A thread that never looks up
 * needs no declaration. */
void mcache_declare_never_reads(void);

#ifdef __cplusplus
}
#endif

#endif
