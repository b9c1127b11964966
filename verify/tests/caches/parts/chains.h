/* A fixed array of linked lists, each with a lock for writers. The includer supplies mcache_insert. */
#pragma once
#include <stdint.h>
#include <stdlib.h>

struct node {
    uintptr_t key, value;
    struct node *_Atomic next;
    struct node *next_garbage;
};

#include "counted.h"

enum { CHAINS = 2 };
struct chain {
    struct node *_Atomic head;
    pthread_mutex_t lock;
};
struct mcache { struct chain chains[CHAINS]; };

static void dispose(struct node *node) {
    for (struct node *next; node; node = next) {
        next = node->next;
        free(node);
    }
}

static uintptr_t search(const struct chain *chain, uintptr_t key) {
    for (struct node *node = chain->head; node; node = node->next)
        if (node->key == key) return node->value;
    return 0;
}

/* Its link is not set. */
static struct node *new_node(uintptr_t key, uintptr_t value) {
    struct node *node = malloc(sizeof *node);
    if (!node) abort();
    node->key = key;
    node->value = value;
    return node;
}

uintptr_t mcache_get(const mcache *cache, uintptr_t key) {
    enter();
    uintptr_t value = search(&cache->chains[hash(key) % CHAINS], key);
    leave();
    return value;
}

void mcache_clear(mcache *cache) {
    for (int i = 0; i < CHAINS; i++) pthread_mutex_lock(&cache->chains[i].lock);
    for (int i = 0; i < CHAINS; i++) retire(atomic_exchange(&cache->chains[i].head, NULL));
    for (int i = 0; i < CHAINS; i++) pthread_mutex_unlock(&cache->chains[i].lock);
}

mcache *mcache_new(void) {
    mcache *cache = calloc(1, sizeof *cache);
    for (int i = 0; cache && i < CHAINS; i++) pthread_mutex_init(&cache->chains[i].lock, NULL);
    return cache;
}

void mcache_free(mcache *cache) {
    for (int i = 0; cache && i < CHAINS; i++) {
        dispose(cache->chains[i].head);
        pthread_mutex_destroy(&cache->chains[i].lock);
    }
    free(cache);
}
