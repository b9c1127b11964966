/* Design: a hash trie of four-way branches, to which writers add by compare-and-swap.
 * Mistake (-DBUG): a swap that fails is relaxed, though the loser goes on to read the winner's node. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

/* A branch has no key. */
struct node {
    uintptr_t key, value;
    struct node *_Atomic children[4];
    struct node *next_garbage;
};

#include "parts/counted.h"

struct mcache { struct node *_Atomic root; };

#ifdef BUG
#define ON_FAILURE memory_order_relaxed
#else
#define ON_FAILURE memory_order_seq_cst
#endif

static unsigned digit(uintptr_t key, unsigned depth) { return scramble(key) >> (62 - 2 * depth) & 3; }

static struct node *new_node(uintptr_t key, uintptr_t value) {
    struct node *node = calloc(1, sizeof *node);
    if (!node) abort();
    node->key = key;
    node->value = value;
    return node;
}

static void dispose(struct node *node) {
    for (int i = 0; node && !node->key && i < 4; i++) dispose(node->children[i]);
    free(node);
}

/* Puts `node` in the place of `*seen`, or frees it. Either way `*seen` is then what is there. */
static void offer(struct node *_Atomic *link, struct node **seen, struct node *node) {
    const memory_order on_success = memory_order_seq_cst;
    if (atomic_compare_exchange_strong_explicit(link, seen, node, on_success, ON_FAILURE)) /* at fault */
        *seen = node;
    else
        free(node);
}

int mcache_insert(mcache *cache, uintptr_t key, uintptr_t value) {
    if (!cache || !key || !value) return -EINVAL;
    enter();
    struct node *_Atomic *link = &cache->root;
    struct node *seen = *link;
    for (unsigned depth = 0; !seen || seen->key != key;) {
        if (!seen) {
            offer(link, &seen, new_node(key, value));
        } else if (seen->key) {
            struct node *branch = new_node(0, 0);
            atomic_init(&branch->children[digit(seen->key, depth)], seen);
            offer(link, &seen, branch);
        } else {
            link = &seen->children[digit(key, depth++)];
            seen = *link;
        }
    }
    leave();
    return 0;
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    enter();
    struct node *node = cache->root;
    for (unsigned depth = 0; node && !node->key; depth++)
        node = atomic_load_explicit(&node->children[digit(key, depth)], memory_order_acquire);
    uintptr_t value = node && node->key == key ? node->value : 0;
    leave();
    return value;
}

void mcache_clear(mcache *cache) { retire(atomic_exchange(&cache->root, NULL)); }

mcache *mcache_new(void) { return calloc(1, sizeof(mcache)); }

void mcache_free(mcache *cache) {
    if (cache) dispose(cache->root);
    free(cache);
}
