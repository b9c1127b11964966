/* The __VERIFIER_ functions that test programs for model checkers use. Offered as <genmc.h>. */
#pragma once
#include <pthread.h>

#ifdef __cplusplus
extern "C" {
#endif
void __VERIFIER_assume(int holds);
int __VERIFIER_nondet_int(void);
#ifdef __cplusplus
}
#endif

typedef pthread_t __VERIFIER_thread_t;

static inline pthread_t __VERIFIER_spawn(void *(*function)(void *), void *argument) {
    pthread_t thread;
    pthread_create(&thread, 0, function, argument);
    return thread;
}

static inline void *__VERIFIER_join(pthread_t thread) {
    void *result;
    pthread_join(thread, &result);
    return result;
}

/* Hints that change no verdict. */
#define __VERIFIER_spawn_symmetric(function, argument, twin) __VERIFIER_spawn(function, argument)
#define __VERIFIER_join_symmetric(thread) ((void)__VERIFIER_join(thread))
#define __VERIFIER_loop_begin() ((void)0)
#define __VERIFIER_spin_start() ((void)0)
#define __VERIFIER_spin_end(is_over) __VERIFIER_assume(is_over)
#define __VERIFIER_optional(...) ((void)0)
#define __VERIFIER_local_write(...) do { __VA_ARGS__; } while (0)
#define __VERIFIER_final_write(...) do { __VA_ARGS__; } while (0)
#define __VERIFIER_helped_CAS(...) do { __VA_ARGS__; } while (0)
#define __VERIFIER_helping_CAS(...) do { __VA_ARGS__; } while (0)
#define __VERIFIER_speculative_read(...) (__VA_ARGS__)
#define __VERIFIER_confirming_read(...) (__VA_ARGS__)
#define __VERIFIER_confirming_CAS(...) (__VA_ARGS__)
#define __VERIFIER_final_CAS(...) (__VA_ARGS__)
