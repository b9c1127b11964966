/* Another runtime with the same entry point, and with -DPROGRAM its user. The receivers are tagged
 * words, so a library that took them for GCC's objects would crash. */

#include <stdint.h>
#include <stdio.h>

uintptr_t objc_msg_lookup(uintptr_t receiver, uintptr_t selector);

#ifdef PROGRAM
int main(void) {
    for (uintptr_t receiver = 0; receiver < 3; receiver++)
        printf("%d\n", (int)objc_msg_lookup(receiver, 10));
    return 0;
}
#else
uintptr_t objc_msg_lookup(uintptr_t receiver, uintptr_t selector) { return receiver + selector; }
#endif
