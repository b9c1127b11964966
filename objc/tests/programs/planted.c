/* A naive cache in front of libobjc, with the mistake that the variable MISTAKE names, if any.
 * It is here to show that swizzle.m notices each. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <objc/message.h>
#include <objc/runtime.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

enum { SLOTS = 251, TABLE_WORD = 8 };

extern void *__objc_uninstalled_dtable;

static struct entry { Class class; uintptr_t key; IMP imp; struct entry *next; } *slots[SLOTS];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static int makes(const char *mistake) {
    const char *chosen = getenv("MISTAKE");
    return chosen && !strcmp(chosen, mistake);
}

static void take(void) { pthread_mutex_lock(&lock); }
static void give(void) { pthread_mutex_unlock(&lock); }
__attribute__((constructor)) static void start(void) { pthread_atfork(take, give, give); }

static IMP worth_caching(Class class, SEL selector, IMP answer) {
    if (((void **)class)[TABLE_WORD] == __objc_uninstalled_dtable)
        return makes("caches-during-initialize") ? answer : NULL;
    if (!class_respondsToSelector(class, selector)) return makes("caches-forwarders") ? answer : NULL;
    return class_getMethodImplementation(class, selector);
}

IMP objc_msg_lookup(id receiver, SEL selector) {
    if (!receiver) return REAL(objc_msg_lookup)(receiver, selector);
    Class class = object_getClass(receiver);
    uintptr_t key = makes("keys-by-address") ? (uintptr_t)selector : *(uintptr_t *)selector;
    struct entry **slot = &slots[((uintptr_t)class + key) % SLOTS];
    take();
    IMP imp = NULL;
    for (struct entry *entry = *slot; entry; entry = entry->next)
        if (entry->class == class && entry->key == key) imp = entry->imp;
    give();
    if (imp) return imp;

    IMP answer = REAL(objc_msg_lookup)(receiver, selector);
    int saved = errno;
    take();
    imp = worth_caching(class, selector, answer);
    struct entry *entry = imp ? malloc(sizeof *entry) : NULL;
    if (entry) *entry = (struct entry){class, key, imp, *slot}, *slot = entry;
    give();
    if (!makes("clobbers-errno")) errno = saved;
    return answer;
}

static void clear(void) {
    for (int i = 0; i < SLOTS; i++)
        for (struct entry *entry; (entry = slots[i]); free(entry)) slots[i] = entry->next;
}

void __objc_install_premature_dtable(Class class) {
    void (*real)(Class) = REAL(__objc_install_premature_dtable);
    take();
    if (!makes("ignores-rebuilds")) clear();
    real(class);
    give();
}

void __objc_update_classes_with_methods(Method first, Method second) {
    void (*real)(Method, Method) = REAL(__objc_update_classes_with_methods);
    take();
    if (!makes("ignores-swizzles")) clear();
    real(first, second);
    give();
}
