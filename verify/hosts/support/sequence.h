/* A reader that never leaves its range: a restartable sequence that spins on another CPU.
 *
 * The library's own readers last nanoseconds, and whatever would stop one also restarts it. */
#pragma once
#include "host.h"

enum fate {
    /* It was restarted during the barrier, and had its CPU all the time. */
    RESTARTED,
    /* It ran on, from before the barrier until after it. */
    SURVIVED,
    /* The scheduler may have restarted it, or the barrier claimed nothing. */
    UNKNOWN,
};

/* Has the worker spin while `barrier` runs, which tells whether it claims to have restarted all. */
enum fate spin_through(struct worker *, bool (*barrier)(void));

/* Gives the caller and the worker a CPU each, if there are two. */
bool pin_apart(struct worker *);
