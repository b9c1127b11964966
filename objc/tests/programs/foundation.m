// Ordinary uses of GNUstep Base that change or bypass dispatch tables. It prints the same on each run.
#import <Foundation/Foundation.h>
#include <objc/runtime.h>
#include <sys/wait.h>
#include <unistd.h>

#define SAY(...) puts([[NSString stringWithFormat:__VA_ARGS__] UTF8String])

@interface Account : NSObject { int balance; }
- (int)balance;
- (void)setBalance:(int)value;
@end
@interface Account (Resolved)
- (int)interest;
@end

static int interest(id self, SEL _cmd) { return [self balance] / 10; }

@implementation Account
- (int)balance { return balance; }
- (void)setBalance:(int)value { balance = value; }
+ (BOOL)resolveInstanceMethod:(SEL)selector {
  if (!sel_isEqual(selector, @selector(interest))) return [super resolveInstanceMethod:selector];
  return class_addMethod(self, selector, (IMP)interest, "i@:");
}
@end

@interface Watcher : NSObject
@end
@implementation Watcher
- (void)observeValueForKeyPath:(NSString *)path ofObject:(id)object change:(NSDictionary *)change
                       context:(void *)context {
  SAY(@"%@ is now %@", path, [change objectForKey:NSKeyValueChangeNewKey]);
}
@end

static void observing_and_resolving(void) {
  Account *account = [Account new];
  Watcher *watcher = [Watcher new];
  [account setBalance:10];
  [account addObserver:watcher forKeyPath:@"balance" options:NSKeyValueObservingOptionNew context:0];
  for (int i = 2; i < 5; i++) [account setBalance:10 * i];
  [account removeObserver:watcher forKeyPath:@"balance"];
  [account setBalance:70];
  SAY(@"interest %d, then %d", [account interest], [account interest]);
}

@interface Relay : NSProxy { @public id target; int count; }
@end
@implementation Relay
- (NSMethodSignature *)methodSignatureForSelector:(SEL)selector {
  return [target methodSignatureForSelector:selector];
}
- (void)forwardInvocation:(NSInvocation *)invocation {
  count++;
  [invocation invokeWithTarget:target];
}
@end

static void forwarding(void) {
  Relay *relay = [Relay alloc];
  for (id target in [NSArray arrayWithObjects:@"one", @"three", [NSData data], nil]) {
    relay->target = target;
    SAY(@"length %lu", (unsigned long)[(NSString *)relay length]);
  }
  SAY(@"%d forwarded", relay->count);
}

@interface Grumpy : NSObject
@end
@implementation Grumpy
+ (BOOL)resolveClassMethod:(SEL)selector {
  [NSException raise:@"Refused" format:@"%s", sel_getName(selector)];
  return NO;
}
@end

static void throwing(void) {
  for (id receiver in [NSArray arrayWithObjects:[NSObject new], [Grumpy class], nil])
    for (int i = 0; i < 2; i++) @try {
      [receiver balance];
    } @catch (NSException *exception) {
      SAY(@"caught %@", [exception name]);
    }
}

@interface NSString (Shouting)
- (NSString *)shouted;
@end
@implementation NSString (Shouting)
- (NSString *)shouted { return [self uppercaseString]; }
- (NSString *)whispered { return [self lowercaseString]; }
@end

static void swizzling(void) {
  for (int i = 0; i < 3; i++) {
    SAY(@"%@", [@"Hello" shouted]);
    method_exchangeImplementations(class_getInstanceMethod([NSString class], @selector(shouted)),
                                   class_getInstanceMethod([NSString class], @selector(whispered)));
  }
}

Class objc_get_class(const char *);

static int seven(id self, SEL _cmd) { return 7; }

// Only a class that was never registered can be disposed of. Its name and its memory come back.
static void making_classes(void) {
  for (int i = 0; i < 3; i++) {
    char name[] = {'A' + i, ' ', '+', 0};
    Class abandoned = objc_allocateClassPair([Account class], name, 0);
    class_addMethod(abandoned, @selector(balance), (IMP)interest, "i@:");
    objc_disposeClassPair(abandoned);
    Class class = objc_allocateClassPair([Account class], name, 0);
    objc_registerClassPair(class);
    id object = [class new];
    int before = [object balance];
    class_addMethod(class, @selector(balance), (IMP)seven, "i@:");
    SAY(@"%s had %d, and has %d", name, before, [object balance]);
    // The compiler's call for a send to a class, here with one address for each name in turn.
    for (int j = 0; j < 2; j++) SAY(@"found %@", NSStringFromClass(objc_get_class(name)));
  }
}

@interface Worker : NSObject { @public NSConditionLock *done; NSUInteger total; }
@end
@implementation Worker
- (void)work:(id)unused {
  NSAutoreleasePool *pool = [NSAutoreleasePool new];
  NSMutableDictionary *words = [NSMutableDictionary dictionary];
  for (int i = 0; i < 2000; i++)
    [words setObject:[NSNumber numberWithInt:i] forKey:[NSString stringWithFormat:@"w%d", i % 500]];
  NSUInteger length = [[[[words allKeys] sortedArrayUsingSelector:@selector(compare:)] description] length];
  [pool release];
  [done lock];
  total += length;
  [done unlockWithCondition:[done condition] + 1];
}
@end

static void threads(void) {
  Worker *worker = [Worker new];
  worker->done = [NSConditionLock new];
  for (int i = 0; i < 3; i++)
    [NSThread detachNewThreadSelector:@selector(work:) toTarget:worker withObject:nil];
  [worker->done lockWhenCondition:3];
  SAY(@"total %lu", (unsigned long)worker->total);
  [worker->done unlock];
}

static void forking(void) {
  fflush(stdout);
  pid_t child = fork();
  if (!child) swizzling(), exit(0);
  waitpid(child, 0, 0);
  swizzling();
}

int main(void) {
  NSAutoreleasePool *pool = [NSAutoreleasePool new];
  observing_and_resolving();
  forwarding();
  throwing();
  making_classes();
  forking();
  threads();
  SAY(@"%d classes", objc_getClassList(NULL, 0));
  [pool release];
  return 0;
}
