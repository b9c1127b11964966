/* Runs `left` and `right` at once, and then the includer's `END`. */
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

static void left(void), right(void);
static void *run_right(void *unused) { return right(), unused; }

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, run_right, NULL);
    left();
    pthread_join(thread, NULL);
#ifdef END
    END;
#endif
}
