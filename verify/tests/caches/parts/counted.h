/* Linked nodes that are freed whenever a count of their users is zero. The includer defines
 * `struct node`, with a member `next_garbage`, and `dispose`. */
#pragma once
#include "seven.h"
#include <pthread.h>
#include <stdatomic.h>

/* Frees the node, and all that hang from it. */
static void dispose(struct node *node);

static pthread_mutex_t garbage_lock = PTHREAD_MUTEX_INITIALIZER;
static struct node *garbage;
static atomic_size_t users;

/* What is loaded next must be loaded with seq_cst, and was unlinked with seq_cst. */
static void enter(void) { atomic_fetch_add(&users, 1); }
static void leave(void) { atomic_fetch_sub_explicit(&users, 1, memory_order_release); }

static int retire(struct node *node) {
    pthread_mutex_lock(&garbage_lock);
    if (node) {
        node->next_garbage = garbage;
        garbage = node;
    }
    int status = garbage && atomic_load(&users) ? -EAGAIN : 0;
    while (!status && (node = garbage)) {
        garbage = node->next_garbage;
        dispose(node);
    }
    pthread_mutex_unlock(&garbage_lock);
    return status;
}

int mcache_collect(void) { return retire(NULL); }

/* A lower bound: what hangs from the nodes is not counted. */
size_t mcache_garbage_bytes(void) {
    size_t bytes = 0;
    pthread_mutex_lock(&garbage_lock);
    for (struct node *node = garbage; node; node = node->next_garbage) bytes += sizeof *node;
    pthread_mutex_unlock(&garbage_lock);
    return bytes;
}
