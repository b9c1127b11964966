/* Memory, strings, time, and the ends of a program. */

static __thread int error;
API int *__errno_location(void) { return &error; }

static void *allocate(u64 size, u64 alignment, int is_zeroed) {
    if (!alignment || alignment & (alignment - 1)) fail("An alignment is no power of two");
    /* No allocator grants such a size, and programs ask for it to test their handling of null. */
    if (size >> 47) return error = 12, (void *)0;
    return (void *)(u64)CALL(ALLOCATE, .size = size, .value = is_zeroed, .expected = alignment);
}

static void release(void *p) {
    if (p) CALL(FREE, .address = p);
}

static void move_bytes(u8 *to, const u8 *from, u64 size) {
    if (to < from) for (u64 i = 0; i < size; i++) ((volatile u8 *)to)[i] = from[i];
    else while (size--) ((volatile u8 *)to)[size] = from[size];
}

API void *malloc(u64 size) { return ENTER, allocate(size, 16, 0); }
API void *calloc(u64 count, u64 size) {
    return ENTER, allocate(__builtin_mul_overflow(count, size, &size) ? -1 : size, 16, 1);
}
API void *aligned_alloc(u64 alignment, u64 size) { return ENTER, allocate(size, alignment, 0); }
API int posix_memalign(void **p, u64 alignment, u64 size) {
    ENTER;
    void *block = allocate(size, alignment, 0);
    return block ? (PUT(p, block), 0) : 12;
}
API void free(void *p) { ENTER, release(p); }
API u64 malloc_usable_size(void *p) { return ENTER, p ? CALL(SIZE_OF, .address = p) : 0; }
API void *realloc(void *old, u64 size) {
    ENTER;
    void *new = allocate(size, 16, 0);
    if (!new || !old) return new;
    u64 kept = CALL(SIZE_OF, .address = old);
    /* The copy is not noted as a write, so that what was uninitialised stays so. */
    move_bytes(new, old, kept < size ? kept : size);
    CALL(FREE, .address = old, .value = (u64)new);
    return new;
}
ALSO(aligned_alloc, memalign)

/* C++'s new and delete: single and array, nothrow, sized and aligned. */
API void *_ZnwmSt11align_val_t(u64 size, u64 alignment) { return ENTER, allocate(size, alignment, 0); }
#define NEW_AND_DELETE(new, delete) \
    ALSO(malloc, new) ALSO(malloc, new##RKSt9nothrow_t) \
    ALSO(_ZnwmSt11align_val_t, new##St11align_val_tRKSt9nothrow_t) \
    ALSO(free, delete) ALSO(free, delete##m) ALSO(free, delete##RKSt9nothrow_t) \
    ALSO(free, delete##St11align_val_t) ALSO(free, delete##mSt11align_val_t) \
    ALSO(free, delete##St11align_val_tRKSt9nothrow_t)
NEW_AND_DELETE(_Znwm, _ZdlPv) NEW_AND_DELETE(_Znam, _ZdaPv)
ALSO(_ZnwmSt11align_val_t, _ZnamSt11align_val_t)

API void *mmap(void *at, u64 size, int protection, int flags) {
    enum { READ_AND_WRITE = 3, FIXED = 0x10, ANONYMOUS = 0x20, PAGE = 4096 };
    ENTER;
    if (protection != READ_AND_WRITE || flags & FIXED || !(flags & ANONYMOUS))
        refuse("a mapping other than of fresh, writable memory");
    return allocate((size + PAGE - 1) & -PAGE, PAGE, 1) ?: (void *)-1;
}
API int munmap(void *p, u64 size) {
    ENTER;
    if (CALL(SIZE_OF, .address = p) - size >= 4096) refuse("unmapping part of a mapping");
    return release(p), 0;
}
ALSO(mmap, mmap64)

API void *memset(void *p, int byte, u64 size) {
    ENTER, touch(p, size, WRITE);
    for (u64 i = 0; i < size; i++) ((volatile u8 *)p)[i] = byte;
    return p;
}
API void *memmove(void *to, const void *from, u64 size) {
    ENTER;
    /* Word by word, a short copy can be explored as a race of relaxed accesses. */
    if (size <= 64 && !(((u64)to | (u64)from | size) & 7) && (u64)to - (u64)from >= size) {
        for (u64 i = 0; i < size / 8; i++) {
            touch((u64 *)from + i, 8, COPY);
            u64 copied = ((volatile u64 *)from)[i];
            PUT((u64 *)to + i, copied);
        }
    } else {
        touch(from, size, COPY), touch(to, size, WRITE), move_bytes(to, from, size);
    }
    return to;
}
ALSO(memmove, memcpy) ALSO(memmove, __tsan_memcpy) ALSO(memmove, __tsan_memmove) ALSO(memset, __tsan_memset)

static int compare(const u8 *a, const u8 *b, u64 size, int stops_at_zero) {
    for (u64 i = 0; i < size; i++) {
        touch(a + i, 1, COPY), touch(b + i, 1, COPY);
        if (a[i] != b[i] || (stops_at_zero && !a[i])) return a[i] - b[i];
    }
    return 0;
}
static u64 length(const char *text) {
    u64 count = 0;
    while (GET(text + count)) count++;
    return count;
}
static char *copy_text(void *to, const void *from, u64 size) {
    return touch(to, size, WRITE), move_bytes(to, from, size), to;
}
API int memcmp(const void *a, const void *b, u64 size) { return ENTER, compare(a, b, size, 0); }
API int strncmp(const void *a, const void *b, u64 size) { return ENTER, compare(a, b, size, 1); }
API int strcmp(const void *a, const void *b) { return ENTER, compare(a, b, -1, 1); }
API u64 strlen(const char *text) { return ENTER, length(text); }
API char *strcpy(char *to, const char *from) { return ENTER, copy_text(to, from, length(from) + 1); }
API char *strdup(const char *text) {
    u64 size = (ENTER, length(text) + 1);
    return copy_text(allocate(size, 16, 0), text, size);
}
API const u8 *memchr(const u8 *p, int byte, u64 size) {
    for (ENTER; size--; p++)
        if (GET(p) == (u8)byte) return p;
    return 0;
}
ALSO(memcmp, bcmp)

/* Each thread has a clock of its own, which moves when it is read or slept on. */
enum { BILLION = 1000000000 };
struct time { long seconds, nanoseconds; };
static __thread u64 now;
static u64 read_clock(void) { return now += 1000000; }
static u64 nanoseconds(const struct time *time) { return time->seconds * (u64)BILLION + time->nanoseconds; }
static int time_out(const struct time *deadline) {
    if (now < nanoseconds(deadline)) now = nanoseconds(deadline);
    return ETIMEDOUT;
}
API int clock_gettime(int clock, struct time *time) {
    return ENTER, read_clock(), PUT(time, (struct time){now / BILLION, now % BILLION}), 0;
}
API int gettimeofday(struct time *time) {
    return ENTER, read_clock(), PUT(time, (struct time){now / BILLION, now % BILLION / 1000}), 0;
}
API long time(long *seconds) { return ENTER, read_clock(), seconds ? PUT(seconds, now / BILLION) : now / BILLION; }
API int nanosleep(const struct time *time) { return now += nanoseconds(time), 0; }
API int usleep(u32 microseconds) { return now += microseconds * 1000UL, 0; }
API int sleep(u32 seconds) { return now += seconds * (u64)BILLION, 0; }
ALSO(nanosleep, thrd_sleep)

static __thread u64 draws;
API long random(void) { return (++draws + (host.thread << 32)) * 0x9E3779B97F4A7C15 >> 33; }
ALSO(random, rand) ALSO(random, __VERIFIER_nondet_int)

enum { PROCESSORS = 4 };
API int getpagesize(void) { return 4096; }
API int get_nprocs(void) { return PROCESSORS; }
API int sched_getcpu(void) { return host.thread % PROCESSORS; }
API long sysconf(int name) {
    enum { PAGE_SIZE = 30, CONFIGURED = 83, ONLINE = 84, CACHE_LINE = 190 };
    ENTER;
    if (name == CONFIGURED || name == ONLINE) return PROCESSORS;
    if (name != PAGE_SIZE && name != CACHE_LINE) refuse("this use of sysconf");
    return name == PAGE_SIZE ? 4096 : 64;
}

/* Output is dropped, the environment is empty, no signal comes, and nothing runs at exit. */
static long nothing(void) { return 0; }
#define IGNORED(name) ALSO(nothing, name)
IGNORED(printf) IGNORED(fprintf) IGNORED(vprintf) IGNORED(vfprintf) IGNORED(puts) IGNORED(fputs)
IGNORED(putchar) IGNORED(fputc) IGNORED(putc) IGNORED(fflush) IGNORED(perror) IGNORED(setbuf)
IGNORED(getenv) IGNORED(secure_getenv) IGNORED(srand) IGNORED(srandom) IGNORED(sched_yield)
IGNORED(atexit) IGNORED(__cxa_atexit) IGNORED(pthread_atfork) IGNORED(pthread_sigmask) IGNORED(sigprocmask)
API u64 fwrite(const void *text, u64 size, u64 count) { return count; }

API void exit(int status) { ENTER, CALL(EXIT); }
API void abort(void) { ENTER, fail("The program aborted"); }
API void __cxa_pure_virtual(void) { ENTER, fail("A pure virtual function is called"); }
API void __assert_fail(const char *text) { ENTER, CALL(FAIL, .name = "An assertion failed", .address = text); }
API void __VERIFIER_assume(int holds) {
    if (!holds) CALL(BLOCK);
}
/* For C that calls assert without its header. */
API void assert(int holds) {
    if (!holds) ENTER, fail("An assertion failed");
}
ALSO(exit, _exit) ALSO(exit, _Exit) ALSO(abort, __VERIFIER_error)
