/* mcache: a method cache whose lookups take no lock, guard or registration.
 *
 * A cache maps non-zero words to non-zero words. A key keeps its first value until a clear.
 * Any thread may call any function. Only mcache_get is safe in a signal handler.
 * Errors are negative errno values. The library prints nothing. */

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

/* The key's value, or 0 for a miss. It may miss while a writer is at work on this cache.
 * After a hit, all that the inserting thread wrote before its insert is visible. */
uintptr_t mcache_get(const mcache *cache, uintptr_t key);

/* Inserts unless the key is present. Gives 0 either way, or leaves the cache as it was and gives
 *   -EINVAL  for a zero argument,
 *   -ENOMEM  when out of memory, or garbage that cannot be freed is past its limit,
 *   -EFAULT  when the table is corrupt. */
int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value);

/* Removes every entry. It cannot fail. */
void mcache_clear(mcache *cache);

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
 * signals. Lookups on that thread stay safe, but take a slower path. */
void mcache_declare_never_reads(void);

#ifdef __cplusplus
}
#endif

#endif
