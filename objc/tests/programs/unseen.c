/* Linked into a program, it takes libobjc's call for a swizzle straight back to libobjc. That is how
 * a libobjc behaves which was built to bind its own calls. */

#include <dlfcn.h>

void __objc_update_classes_with_methods(void *first, void *second) {
    void *libobjc = dlopen("libobjc.so.4", RTLD_LAZY | RTLD_NOLOAD);
    ((void (*)(void *, void *))dlsym(libobjc, __func__))(first, second);
}
