// A send, a swizzle and a send: as a program, or as a plug-in that host.c loads.
#include <objc/runtime.h>
#include <stdio.h>

@interface Root { Class isa; }
@end
@implementation Root
+ (int)number { return 1; }
@end

static int two(id self, SEL _cmd) { return 2; }

int main(void) {
  int before = [Root number] + [Root number];
  method_setImplementation(class_getClassMethod(objc_getClass("Root"), @selector(number)), (IMP)two);
  printf("%d %d\n", before, [Root number]);
  return 0;
}
