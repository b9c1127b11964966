/* Design: chains that are read with no lock, and grow at the head.
 * Mistake (-DBUG): a node becomes the head before its link is set, which is then read uninitialised. */
#include "parts/chains.h"

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    struct chain *chain = &cache->chains[hash(key) % CHAINS];
    pthread_mutex_lock(&chain->lock);
    if (!search(chain, key)) {
        struct node *node = new_node(key, value);
#ifdef BUG
        node->next = atomic_exchange(&chain->head, node); /* at fault */
#else
        node->next = chain->head;
        chain->head = node;
#endif
    }
    pthread_mutex_unlock(&chain->lock);
    return 0;
}
