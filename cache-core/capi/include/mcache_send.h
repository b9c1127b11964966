/* mcache_send: an entry point like objc_msgSend, for a runtime with one mcache in each class.
 *
 * Cast it to the method's own type, and call it with the receiver, the selector and the rest:
 *
 *     double area = ((double (*)(void *, uintptr_t, double))mcache_send)(shape, AREA, 2.0);
 *
 * The receiver's first word points to its class. The selector is not 0. The send jumps to the
 * method with the stack and every argument register as they were: integers, floating point, whole
 * vectors, the variadic count and the address of a result in memory. On arm64 that excludes SVE
 * arguments and the vector calling convention. Exceptions and backtraces pass through it.
 *
 * For a NULL receiver it returns 0 in the integer and vector result registers. It leaves a result
 * in memory alone, and on x86_64 gives no long double. */

#ifndef MCACHE_SEND_H
#define MCACHE_SEND_H

#include <stdbool.h>

#include "mcache.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef void (*mcache_method)(void);

/* Finds the method after a miss, or else a forwarding handler: never NULL. It holds no lock of
 * ours, so it may send, throw or longjmp. The method is then cached in that class, unless the
 * resolver has set *may_cache to false or the cache has been cleared meanwhile. */
typedef mcache_method (*mcache_resolver)(void *receiver, void *of_class, uintptr_t selector,
                                         bool *may_cache);

/* Says how many bytes into each class its mcache_storage lies, and who resolves a miss. Call it
 * before any send: a process has one such setting. Gives 0, or
 *   -EINVAL    for a NULL resolver or an offset that is no multiple of 8,
 *   -EALREADY  when another setting is in force. */
int mcache_send_configure(size_t cache_offset, mcache_resolver resolver);

/* Under the signal back end each send saves its arguments as a miss does, so there mcache_get and
 * a call are faster. */
void mcache_send(void);

/* The same for a method that returns its result in memory, whose address x86_64 passes first. */
void mcache_send_stret(void);

/* Compilers object to a call of a cast function, but not of a cast pointer. */
static inline mcache_method mcache_pointer_(mcache_method function) { return function; }
#define mcache_send (mcache_pointer_(mcache_send))
#define mcache_send_stret (mcache_pointer_(mcache_send_stret))

#ifdef __cplusplus
}
#endif

#endif
