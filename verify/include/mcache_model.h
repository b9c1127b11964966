/* Lets a cache tell `cache-verify --source` about a reader that the kernel protects.
 *
 * MCACHE_MODEL is defined under the checker, which also puts this header on the include path.
 * Elsewhere the two marks do nothing, and the two questions are yours to implement. */
#ifndef MCACHE_MODEL_H
#define MCACHE_MODEL_H

#ifdef MCACHE_MODEL
#ifdef __cplusplus
extern "C" {
#endif

/* The calling thread's PC enters, and leaves, the reader's range. */
void mcache_range_begin(void);
void mcache_range_end(void);

/* Samples the PC of each other thread in turn, as a signal would. Nonzero if one is in a range. */
int mcache_any_thread_in_range(void);

/* Restarts each range that is in flight, as membarrier(PRIVATE_EXPEDITED_RSEQ) does. That call is
 * modelled too. As with rseq, a range must store nothing shared before its last access. */
void mcache_restart_ranges(void);

#ifdef __cplusplus
}
#endif
#else
#define mcache_range_begin() ((void)0)
#define mcache_range_end() ((void)0)
#endif

#endif
