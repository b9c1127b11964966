// Threads send while others change methods. It checks itself, prints the same lines on each good
// run, and exits 1 on a failure. It needs only GCC's libobjc (Debian: gobjc).
//   gcc -O2 -std=gnu11 -pthread -rdynamic swizzle.m -o swizzle -lobjc -ldl
//   gcc -O2 -std=gnu11 -shared -fPIC swizzle-plugin.m -o swizzle-plugin.so
//   ./swizzle ./swizzle-plugin.so [ungated] [brief]
// libobjc itself can crash when a class gains a method during a lookup in it, so senders stand
// aside for that moment unless `ungated` is given. Swizzles always race freely.
// `brief` makes a fortieth as many changes.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <objc/message.h>
#include <objc/runtime.h>
#include <objc/thr.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define GET(x) __atomic_load_n(&(x), __ATOMIC_SEQ_CST)
#define SET(x, v) __atomic_store_n(&(x), v, __ATOMIC_SEQ_CST)
#define ADD(x) __atomic_add_fetch(&(x), 1, __ATOMIC_SEQ_CST)
#define CHECK(c) ((c) ? (void)0 : failed(__LINE__, #c))

static long failures, stop, laps, ungated, divisor = 1;
static void failed(int line, const char *what) {
  if (ADD(failures) <= 3) printf("  line %d: %s\n", line, what);
}

// Implementation n returns n.
#define EIGHT(m, p) m(p##0) m(p##1) m(p##2) m(p##3) m(p##4) m(p##5) m(p##6) m(p##7)
#define ALL(m) EIGHT(m, 00) EIGHT(m, 01) EIGHT(m, 02) EIGHT(m, 03) EIGHT(m, 04) EIGHT(m, 05) EIGHT(m, 06) EIGHT(m, 07)
#define DEFINE(n) static long gives##n(id self, SEL _cmd) { return n; }
#define NAME(n) (IMP)gives##n,
ALL(DEFINE)
static const IMP gives[] = {ALL(NAME)};
enum { IMPS = 64, SENDERS = 3 };
#define TYPES "q@:"

static long send(id receiver, SEL selector) {
  return ((long (*)(id, SEL))objc_msg_lookup(receiver, selector))(receiver, selector);
}
static SEL numbered(const char *stem, long n) {
  char name[40];
  snprintf(name, sizeof name, "%s%ld", stem, n);
  return sel_registerName(name);
}

@interface Root { Class isa; }
+ (id)new;
@end
@implementation Root
+ (id)new { return class_createInstance(self, 0); }
@end
@interface Root (Later)
- (long)extra;
- (long)everywhere;
@end

// Senders run `body` in a loop between begin and end.
static pthread_rwlock_t gate = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static pthread_t senders[SENDERS];
static void close_gate(void) { if (!ungated) pthread_rwlock_wrlock(&gate); }
static void open_gate(void) { if (!ungated) pthread_rwlock_unlock(&gate); }
static void *sender(void *body) {
  objc_thread_add();
  while (!GET(stop)) {
    pthread_rwlock_rdlock(&gate);
    for (int i = 0; i < 200; i++) ((void (*)(void))body)();
    pthread_rwlock_unlock(&gate);
    ADD(laps);
  }
  objc_thread_remove();
  return 0;
}
static void let_them_send(void) {
  for (long until = GET(laps) + SENDERS + 1; GET(laps) < until;) usleep(20);
}
static void begin(void (*body)(void)) {
  SET(stop, 0);
  for (int i = 0; i < SENDERS; i++) if (pthread_create(&senders[i], 0, sender, body)) abort();
  let_them_send();
}
static void end(void) {
  let_them_send();
  SET(stop, 1);
  for (int i = 0; i < SENDERS; i++) pthread_join(senders[i], 0);
}

// A send sees a version between the last that was finished and the last that was begun, and
// never one older than it saw before. The heirs add no methods, since libobjc shows a swizzle only
// to subclasses that still share that part of the table.
@interface Dial : Root
@end
@implementation Dial
- (long)value { return 0; }
+ (long)value { return 0; }
- (long)left { return 1; }
- (long)right { return 2; }
- (long)steady { return 7; }
@end
@interface Heir : Dial
@end
@implementation Heir
@end
@interface Caller : Dial
@end
@implementation Caller
- (long)above { return [super value]; }
@end

static long begun, finished, exchanges;
static id dial, heir, caller;
static void check_version(id receiver, SEL selector, long *seen) {
  long low = GET(finished), value = send(receiver, selector), high = GET(begun);
  if (low < *seen) low = *seen;
  long version = low + ((value - low) & (IMPS - 1));
  CHECK(version <= high);
  if (version <= high) *seen = version;
}
static void read_dials(void) {
  static __thread long seen[4];
  check_version(dial, @selector(value), &seen[0]);
  check_version(heir, @selector(value), &seen[1]);
  check_version(caller, @selector(above), &seen[2]);
  check_version((id)object_getClass(dial), @selector(value), &seen[3]);
  CHECK([heir steady] == 7);
}
static void swizzling(void) {
  dial = [Dial new], heir = [Heir new], caller = [Caller new];
  read_dials();
  Class class = object_getClass(dial);
  Method own = class_getInstanceMethod(class, @selector(value));
  begin(read_dials);
  for (long version = 1; version <= 60000 / divisor; version++) {
    IMP imp = gives[version % IMPS];
    SET(begun, version);
    if (version & 1) method_setImplementation(own, imp);
    else class_replaceMethod(class, @selector(value), imp, TYPES);
    class_replaceMethod(object_getClass((id)class), @selector(value), imp, TYPES);
    SET(finished, version);
    read_dials();
  }
  end();
}

static void read_pair(void) {
  long before = GET(exchanges), left = [dial left], right = [heir right];
  CHECK((left == 1 || left == 2) && (right == 1 || right == 2));
  if (before % 2 == 0 && before == GET(exchanges)) CHECK(left == 1 + before / 2 % 2 && right == 3 - left);
}
static void exchanging(void) {
  Method left = class_getInstanceMethod(object_getClass(dial), @selector(left));
  Method right = class_getInstanceMethod(object_getClass(dial), @selector(right));
  begin(read_pair);
  for (int i = 0; i < 40000 / divisor; i++) {
    ADD(exchanges);
    method_exchangeImplementations(left, right);
    ADD(exchanges);
    read_pair();
  }
  end();
}

// The middle of three classes overrides the top's methods one by one. There are enough of them
// to need a large cache.
enum { WIDE = 700 };
static SEL wide[WIDE];
static id top, middle, bottom;
static long overriding, overridden;
static Class make_class(Class super, const char *name, int methods) {
  Class class = objc_allocateClassPair(super, name, 0);
  for (int i = 0; i < methods; i++) class_addMethod(class, wide[i], gives[i % 32], TYPES);
  objc_registerClassPair(class);
  return class;
}
static void read_wide(void) {
  static __thread unsigned turn;
  long low = GET(overridden), i = ++turn % 4 ? turn * 2654435761u % WIDE : low % WIDE;
  long value = send(turn & 4 ? middle : bottom, wide[i]), high = GET(overriding);
  CHECK(value == i % 32 + 32 ? i < high : value == i % 32 && i >= low);
  CHECK(send(top, wide[i]) == i % 32);
}
static void adding(void) {
  for (int i = 0; i < WIDE; i++) wide[i] = numbered("wide", i);
  top = [(id)make_class(objc_getClass("Root"), "Top", WIDE) new];
  middle = [(id)make_class(object_getClass(top), "Middle", 0) new];
  bottom = [(id)make_class(object_getClass(middle), "Bottom", 0) new];
  begin(read_wide);
  for (long i = 0; i < WIDE; i++) {
    CHECK(send(bottom, wide[i]) == i % 32);
    close_gate();
    SET(overriding, i + 1);
    CHECK(class_addMethod(object_getClass(middle), wide[i], gives[i % 32 + 32], TYPES));
    SET(overridden, i + 1);
    open_gate();
    CHECK(send(bottom, wide[i]) == i % 32 + 32);
    if (i % (16 * divisor) == 0) let_them_send();
  }
  end();
}

// An object's class changes under its senders, between a small cache and a large one.
static id shifter;
static void read_shifter(void) {
  long value = send(shifter, wide[1]);
  CHECK(value == 1 || value == 33);
}
static void changing_class(void) {
  Class small = make_class(objc_getClass("Root"), "Small", 2);
  objc_disposeClassPair(objc_allocateClassPair(small, "Abandoned", 0));
  shifter = [(id)small new];
  begin(read_shifter);
  for (int i = 0; i < 1000000 / divisor; i++) {
    object_setClass(shifter, i & 1 ? small : object_getClass(bottom));
    CHECK(send(shifter, wide[1]) == (i & 1 ? 1 : 33));
  }
  end();
}

@interface Host : Root
@end
@implementation Host
- (long)origin { return 1; }
+ (long)origin { return 10; }
@end
@interface Lodger : Host
@end
@implementation Lodger
@end

static const char *plugin;
static long loading, loaded;
static id lodger;
static void read_host(void) {
  long after = GET(loaded), instance = [lodger origin], class = [Lodger origin];
  if (after) CHECK(instance == 2 && class == 20 && [lodger extra] == 3 && [dial everywhere] == 4);
  else if (!GET(loading)) CHECK(instance == 1 && class == 10);
}
static void loading_category(void) {
  lodger = [Lodger new];
  begin(read_host);
  close_gate();
  SET(loading, 1);
  if (!dlopen(plugin, RTLD_NOW)) fprintf(stderr, "%s\n", dlerror()), exit(2);
  SET(loaded, 1);
  open_gate();
  read_host();
  CHECK([[objc_getClass("Guest") new] origin] == 102);
  CHECK(send((id)objc_getClass("Lodger"), @selector(everywhere)) == 4);
  end();
}

// While +initialize runs and sends to its own class, other threads' sends to that class wait.
// Their first sends of a selector to a class that is ready do not.
static long initializing, initialized, initializations, helped, arrived;
static id bystander;
@interface Slow : Root
+ (long)ready;
@end
@implementation Slow
+ (void)initialize {
  ADD(initializations);
  CHECK([self ready] == 0 && [self ready] == 0);
  SET(initializing, 1);
  for (int i = 0; i < 20000 && !(GET(helped) && GET(arrived) == 2); i++) usleep(1000);
  CHECK(GET(helped));
  usleep(100000);
  SET(initialized, 1);
}
+ (long)ready { return GET(initialized); }
@end
static void *latecomer(void *class) {
  while (!GET(initializing)) usleep(100);
  if (class) ADD(arrived), CHECK(send(class, @selector(ready)) == 1);
  else CHECK(send(bystander, wide[2]) == 2), SET(helped, 1);
  return 0;
}
static void slow_initialize(void) {
  bystander = [(id)make_class(objc_getClass("Root"), "Bystander", 3) new];
  CHECK(send(bystander, wide[0]) == 0);
  pthread_t threads[3];
  objc_thread_add();
  for (int i = 0; i < 3; i++) pthread_create(&threads[i], 0, latecomer, i ? objc_getClass("Slow") : 0);
  CHECK([Slow ready] == 1);
  for (int i = 0; i < 3; i++) pthread_join(threads[i], 0);
  objc_thread_remove();
  CHECK(initializations == 1);
}

// A forwarder belongs to one send, and a resolver that declined is asked again.
static long resolutions, willing, forwardings;
@interface Lazy : Root
@end
@implementation Lazy
+ (BOOL)resolveInstanceMethod:(SEL)selector {
  resolutions++;
  return willing && class_addMethod(self, selector, gives[63], TYPES);
}
@end
static IMP forwarder(id receiver, SEL selector) { return gives[++forwardings % 32]; }
static void forwarding(void) {
  id lazy = [Lazy new];
  SEL unknown = numbered("unknown", 0);
  __objc_msg_forward2 = forwarder;
  for (long i = 1; i <= 20; i++) CHECK(send(lazy, unknown) == i && resolutions == i);
  willing = 1;
  for (long i = 1; i <= 20; i++) CHECK(send(lazy, unknown) == 63 && resolutions == 21);
  __objc_msg_forward2 = 0;
  CHECK(send(nil, unknown) == 0);
}

// An allocator may set errno although it succeeds. libobjc allocates only to install a table, so
// once that is done a send must keep errno, whatever a cache does behind it.
static __thread int is_noisy;
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t);
void *malloc(size_t size) {
  if (is_noisy) errno = ENOMEM;
  return __libc_malloc(size);
}
void *calloc(size_t count, size_t size) {
  if (is_noisy) errno = ENOMEM;
  return __libc_calloc(count, size);
}
static void keeping_errno(void) {
  id fresh = [(id)make_class(objc_getClass("Root"), "Fresh", WIDE) new];
  CHECK(class_respondsToSelector(object_getClass(fresh), wide[0]));
  is_noisy = 1;
  for (int i = 0; i < WIDE; i++) {
    errno = EDOM;
    CHECK(send(fresh, wide[i]) == i % 32 && errno == EDOM);
  }
  is_noisy = 0;
}

// Each module has its own copy of a selector, so an address does not identify one. Here one
// address holds each of several in turn.
static void copying_selectors(void) {
  struct { void *id; const char *types; } copy;
  for (int i = 0; i < 40; i++) {
    memcpy(&copy, wide[i], sizeof copy);
    CHECK(sel_isEqual((SEL)&copy, wide[i]) && send(top, (SEL)&copy) == i % 32);
  }
}

// A child sends, whatever the parent's other threads were in the middle of.
static void forking(void) {
  Method method = class_getInstanceMethod(object_getClass(top), wide[0]);
  begin(read_wide);
  for (int i = 0; i < 1 + 20 / divisor; i++) {
    method_setImplementation(method, gives[0]);
    pid_t child = fork();
    if (!child) {
      alarm(10);
      method_setImplementation(method, gives[9]);
      int bad = send(top, wide[0]) != 9;
      for (int j = 1; j < WIDE; j++) bad |= send(top, wide[j]) != j % 32;
      _exit(bad);
    }
    int status = 1;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
  }
  end();
}

int main(int argc, char **argv) {
  if (argc < 2) return fprintf(stderr, "usage: %s PLUGIN.so [ungated] [brief]\n", argv[0]), 2;
  plugin = argv[1];
  for (int i = 2; i < argc; i++) {
    if (!strcmp(argv[i], "ungated")) ungated = 1;
    else if (!strcmp(argv[i], "brief")) divisor = 40;
    else return fprintf(stderr, "%s: unknown argument %s\n", argv[0], argv[i]), 2;
  }
  setvbuf(stdout, 0, _IOLBF, 0);
  alarm(120);
  static const struct { const char *name; void (*run)(void); } parts[] = {
    {"swizzling", swizzling}, {"exchanging", exchanging}, {"adding", adding},
    {"changing class", changing_class}, {"category", loading_category}, {"+initialize", slow_initialize},
    {"forwarding", forwarding}, {"errno", keeping_errno}, {"selectors", copying_selectors},
    {"fork", forking},
  };
  int status = 0;
  for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
    failures = 0;
    parts[i].run();
    printf("%s %s\n", failures ? "FAIL" : "ok", parts[i].name);
    status |= failures != 0;
  }
  return status;
}
