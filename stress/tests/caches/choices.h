/* What can be chosen with -DDESIGN=..., -DTABLES=... and -DPLANTED=... */

/* How readers are kept safe. Each is sound unless a bug is planted. */
enum design {
    MUTEX,   /* readers take the writers' lock */
    MASKED,  /* the same, with signals blocked */
    COUNTER, /* one count of all readers, so nothing is freed while any runs */
    EPOCHS,  /* each thread shows when its lookup began */
    WAITING, /* the same, and collect waits for those that began earlier */
    SIGNALS, /* each thread is asked for its PC */
    RSEQ,    /* the kernel restarts readers; x86_64 only */
};

enum tables {
    KEEPING,  /* from the heap; growth keeps the entries */
    DROPPING, /* growth drops them, before a duplicate is noticed */
    LATE,     /* growth comes after the insert, and drops that entry too */
    MAPPED,   /* from mmap, and 256 slots at first */
};

enum bug {
    NONE,
    /* Order */
    MASK_FIRST,
    BUCKETS_READ_FIRST,
    KEY_FIRST,
    PUBLISHED_DIRTY,
    /* Writers */
    FILL_UNLOCKED,
    PROBE_UNLOCKED,
    CLEAR_UNLOCKED,
    OVERWRITES,
    /* Clears */
    WIPES_IN_PLACE,
    SHRINKS,
    REMEMBERS_LAST_HIT,
    /* Early frees */
    NO_GRACE,
    TIMED_GRACE,
    NOT_REENTRANT,
    BARE_PC,
    RANGE_SHORT,
    SILENCE_IS_CONSENT,
    SKIPS_A_THREAD,
    BARRIER_ONLY_FENCES,
    BARRIER_UNREGISTERED,
    NO_BARRIER,
    /* Leaks */
    NEVER_FREES,
    LEAKS_QUIETLY,
    LEAKS_WHEN_HELD_BACK,
    FREE_LEAKS,
    /* The rest */
    ALWAYS_MISSES,
    SOMETIMES_MISSES,
    NO_WRAP,
    UNBOUNDED_PROBE,
    SHORT_KEYS,
    TAKES_ZERO,
    CRASHES,
};

#ifndef DESIGN
#define DESIGN EPOCHS
#endif
#ifndef TABLES
#define TABLES KEEPING
#endif
#ifndef PLANTED
#define PLANTED NONE
#endif
