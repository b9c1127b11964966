/* Design: an insert looks for its key with no lock, and takes the lock only to add it.
 * Mistake (-DBUG): it does not look again under the lock, so a rival's entry is shadowed. */
#include "parts/chains.h"

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    if (mcache_get(cache, key)) return 0;
    struct chain *chain = &cache->chains[hash(key) % CHAINS];
    pthread_mutex_lock(&chain->lock); /* at fault */
#ifdef BUG
    uintptr_t present = 0;
#else
    uintptr_t present = search(chain, key);
#endif
    if (!present) {
        struct node *node = new_node(key, value);
        atomic_init(&node->next, chain->head);
        atomic_store_explicit(&chain->head, node, memory_order_release); /* at fault */
    }
    pthread_mutex_unlock(&chain->lock);
    return 0;
}
