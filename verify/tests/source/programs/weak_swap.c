// => 1 fails for no reason
// -DLOOP => 0 1
#include <assert.h>
#include <stdatomic.h>

int main(void) {
    atomic_int x = 0;
    int expected = 0;
#ifdef LOOP
    while (!atomic_compare_exchange_weak(&x, &expected, 1)) {}
#else
    atomic_compare_exchange_weak(&x, &expected, 1);
#endif
    assert(x == 1);
}
