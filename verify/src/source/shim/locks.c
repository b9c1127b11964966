/* Locks and their kin, each as atomic words inside glibc's own type. */

enum { DESTROYED = 0xdead0000 };
enum { NORMAL, RECURSIVE, CHECKED };
/* glibc's static initialisers put the kind here. */
struct mutex { u32 owner, depth, unused[2], kind; };

static u32 me(void) { return host.thread + 1; }

/* Memory holds the newest store, which is enough to tell whether the caller is the owner. */
static u32 peek(const u32 *lock) {
    touch(lock, sizeof *lock, PEEK);
    if (*lock == DESTROYED) fail("A lock is used after it was destroyed");
    return *lock;
}

static int lock(struct mutex *m, int waits) {
    if (peek(&m->owner) == me() && m->kind == RECURSIVE) return m->depth++, 0;
    if (m->owner == me() && m->kind == CHECKED && waits) return EDEADLK;
    if (waits) return word("lock", SWAP, m, me(), ACQUIRE, CLEAR, ~0), 0;
    u32 owner = CALL(CAS, .name = "try to lock", .address = m, .size = 4, .value = me(), .order = ACQUIRE);
    return owner ? EBUSY : 0;
}

static int unlock(struct mutex *m) {
    if (peek(&m->owner) != me()) {
        if (m->kind == RECURSIVE || m->kind == CHECKED) return EPERM;
        fail("A mutex is unlocked by a thread that does not hold it");
    }
    if (m->depth) return m->depth--, 0;
    return word("unlock", STORE, m, 0, RELEASE, NOTHING, 0), 0;
}

API int pthread_mutex_init(struct mutex *m, const u32 *kind) {
    return ENTER, PUT(m, (struct mutex){.kind = kind ? *kind : NORMAL}), 0;
}
API int pthread_mutex_destroy(u32 *owner) {
    ENTER;
    return peek(owner) ? (touch(owner, 4, READ), EBUSY) : (PUT(owner, DESTROYED), 0);
}
API int pthread_mutex_lock(struct mutex *m) { return ENTER, lock(m, 1); }
API int pthread_mutex_trylock(struct mutex *m) { return ENTER, lock(m, 0); }
API int pthread_mutex_timedlock(struct mutex *m, struct time *t) { return ENTER, lock(m, 0) ? time_out(t) : 0; }
API int pthread_mutex_clocklock(struct mutex *m, int clock, struct time *t) {
    return ENTER, lock(m, 0) ? time_out(t) : 0;
}
API int pthread_mutex_unlock(struct mutex *m) { return ENTER, unlock(m); }
API int pthread_mutexattr_init(u32 *kind) { return *kind = NORMAL; }
API int pthread_mutexattr_settype(u32 *kind, int new) { return *kind = new, 0; }
API int mtx_init(struct mutex *m, int type) { return ENTER, PUT(m, (struct mutex){.kind = type & RECURSIVE}), 0; }
API int mtx_trylock(struct mutex *m) { return ENTER, lock(m, 0) != 0; }
ALSO(pthread_mutex_lock, mtx_lock) ALSO(pthread_mutex_unlock, mtx_unlock) ALSO(pthread_mutex_destroy, mtx_destroy)

/* A reader-writer lock counts its readers. A spin lock is one that only writers take. */
enum { WRITER = 1 << 30 };
API int pthread_rwlock_init(u32 *lock) { return ENTER, PUT(lock, 0); }
API int pthread_rwlock_rdlock(u32 *lock) {
    return ENTER, peek(lock), word("lock to read", ADD, lock, 1, ACQUIRE, CLEAR, WRITER), 0;
}
API int pthread_rwlock_wrlock(u32 *lock) {
    return ENTER, peek(lock), word("lock", ADD, lock, WRITER, ACQUIRE, CLEAR, ~0), 0;
}
API int pthread_rwlock_trywrlock(u32 *lock) {
    ENTER, peek(lock);
    return CALL(CAS, .name = "try to lock", .address = lock, .size = 4, .value = WRITER, .order = ACQUIRE) ? EBUSY : 0;
}

/* Adds `step` unless the word is in a state that `refuses` names. */
static int try_to_add(u32 *place, u32 step, int (*refuses)(u32)) {
    for (u32 seen = word("", LOAD, place, 0, RELAXED, NOTHING, 0), expected; !refuses(seen);) {
        expected = seen;
        seen = CALL(CAS, .name = "try to lock", .address = place, .size = 4, .value = expected + step,
                    .expected = expected, .order = ACQUIRE);
        if (seen == expected) return 1;
    }
    return 0;
}
static int has_writer(u32 lock) { return lock & WRITER; }
API int pthread_rwlock_tryrdlock(u32 *lock) { return ENTER, try_to_add(lock, 1, has_writer) ? 0 : EBUSY; }
API int pthread_rwlock_unlock(u32 *lock) {
    ENTER;
    if (!peek(lock)) fail("A lock that nobody holds is unlocked");
    return word("unlock", SUB, lock, *lock & WRITER ?: 1, RELEASE, NOTHING, 0), 0;
}
ALSO(pthread_mutex_destroy, pthread_rwlock_destroy) ALSO(pthread_mutex_destroy, pthread_spin_destroy)
ALSO(pthread_rwlock_init, pthread_spin_init) ALSO(pthread_rwlock_wrlock, pthread_spin_lock)
ALSO(pthread_rwlock_trywrlock, pthread_spin_trylock) ALSO(pthread_rwlock_unlock, pthread_spin_unlock)

static int is_zero(u32 count) { return !count; }
API int sem_init(u32 *count, int is_shared, u32 first) { return ENTER, PUT(count, first), 0; }
API int sem_wait(u32 *count) { return ENTER, word("wait for", SUB, count, 1, ACQUIRE, DIFFERS, 0), 0; }
API int sem_trywait(u32 *count) { return ENTER, try_to_add(count, -1, is_zero) ? 0 : (error = EAGAIN, -1); }
API int sem_post(u32 *count) { return ENTER, word("post", ADD, count, 1, RELEASE, NOTHING, 0), 0; }

/* A condition variable counts its signals. Each wakes every waiter, as POSIX allows. */
static int await_signal(u32 *signals, struct mutex *m, const struct time *deadline) {
    u32 seen = word("", LOAD, signals, 0, RELAXED, NOTHING, 0);
    unlock(m);
    u32 later = word("wait for", LOAD, signals, 0, ACQUIRE, deadline ? NOTHING : DIFFERS, seen);
    lock(m, 1);
    return later == seen ? time_out(deadline) : 0;
}
API int pthread_cond_wait(u32 *c, struct mutex *m) { return ENTER, await_signal(c, m, 0); }
API int pthread_cond_timedwait(u32 *c, struct mutex *m, struct time *t) { return ENTER, await_signal(c, m, t); }
API int pthread_cond_clockwait(u32 *c, struct mutex *m, int clock, struct time *t) {
    return ENTER, await_signal(c, m, t);
}
API int pthread_cond_signal(u32 *c) { return ENTER, word("signal", ADD, c, 1, RELEASE, NOTHING, 0), 0; }
ALSO(pthread_rwlock_init, pthread_cond_init) ALSO(pthread_cond_signal, pthread_cond_broadcast)
ALSO(pthread_rwlock_init, cnd_init) ALSO(pthread_cond_wait, cnd_wait)
ALSO(pthread_cond_signal, cnd_signal) ALSO(pthread_cond_signal, cnd_broadcast)

struct barrier { u32 arrivals, rounds, threads; };
API int pthread_barrier_init(struct barrier *b, void *attributes, u32 threads) {
    return ENTER, threads ? (PUT(b, (struct barrier){.threads = threads}), 0) : EINVAL;
}
API int pthread_barrier_destroy(struct barrier *b) { return ENTER, PUT(&b->threads, 0); }
API int pthread_barrier_wait(struct barrier *b) {
    u32 threads = (ENTER, GET(&b->threads));
    if (!threads) fail("A barrier is used that was destroyed or never set up");
    u32 earlier = word("arrive at", ADD, &b->arrivals, 1, ACQ_REL, NOTHING, 0), round = earlier / threads;
    if ((earlier + 1) % threads) return word("wait for", LOAD, &b->rounds, 0, ACQUIRE, DIFFERS, round), 0;
    return word("", STORE, &b->rounds, round + 1, RELEASE, NOTHING, 0), -1;
}

/* pthread_once, and the guard of a C++ static. */
enum { UNDONE, RUNNING, DONE };
static int is_first(u32 *once) { return word("once", CAS, once, RUNNING, ACQUIRE, CLEAR, RUNNING) == UNDONE; }
static void end_once(u32 *once, u32 state) { word("end of once", STORE, once, state, RELEASE, NOTHING, 0); }
API int pthread_once(u32 *once, void (*function)(void)) {
    if (ENTER, is_first(once)) function(), ENTER, end_once(once, DONE);
    return 0;
}
API int __cxa_guard_acquire(u32 *guard) { return ENTER, is_first(guard + 1); }
API void __cxa_guard_abort(u32 *guard) { ENTER, end_once(guard + 1, UNDONE); }
API void __cxa_guard_release(u32 *guard) {
    ENTER, CALL(STORE, .name = "", .address = guard, .size = 1, .value = 1, .order = RELEASE);
    end_once(guard + 1, DONE);
}
ALSO(pthread_once, call_once)

/* libstdc++ picks the lock of an atomic shared_ptr by its address, which would differ between runs. */
static struct mutex shared_pointers = {.kind = RECURSIVE};
API void _ZNSt10_Sp_lockerC1EPKv(void) { ENTER, lock(&shared_pointers, 1); }
API void _ZNSt10_Sp_lockerD1Ev(void) { ENTER, unlock(&shared_pointers); }
ALSO(_ZNSt10_Sp_lockerC1EPKv, _ZNSt10_Sp_lockerC1EPKvS1_)

IGNORED(pthread_mutexattr_destroy) IGNORED(pthread_cond_destroy) IGNORED(cnd_destroy) IGNORED(sem_destroy)
IGNORED(pthread_condattr_init) IGNORED(pthread_condattr_destroy) IGNORED(pthread_condattr_setclock)
IGNORED(pthread_rwlockattr_init) IGNORED(pthread_rwlockattr_destroy) IGNORED(pthread_rwlockattr_setkind_np)
