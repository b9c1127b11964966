/* A list of words through which readers speak to writers. Records are reused, and never freed. */
#pragma once
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

struct record {
    _Alignas(64) _Atomic uintptr_t word;
    atomic_bool taken;
    struct record *next;
};

static struct record *_Atomic records;

static inline struct record *take_record(void) {
    struct record *record;
    for (record = records; record; record = record->next)
        if (!atomic_exchange_explicit(&record->taken, true, memory_order_acquire)) return record;
    if (!(record = aligned_alloc(_Alignof(struct record), sizeof *record))) abort();
    atomic_init(&record->word, 0);
    atomic_init(&record->taken, true);
    record->next = records;
    while (!atomic_compare_exchange_weak(&records, &record->next, record)) {}
    return record;
}

static inline void give_back(void *record) {
    atomic_store_explicit(&((struct record *)record)->taken, false, memory_order_release);
}

static pthread_key_t at_exit;
static inline void make_key(void) { pthread_key_create(&at_exit, give_back); }

/* The calling thread's record, which it keeps until it exits. */
static inline struct record *own_record(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    static _Thread_local struct record *own;
    if (!own) {
        pthread_once(&once, make_key);
        pthread_setspecific(at_exit, own = take_record());
    }
    return own;
}
