/* seccomp filters, on every thread and child. None of them touches an OWN_CALL, or a fork. */
#pragma once
#include "host.h"

enum { CALL_LIMIT = 1024 };

/* The call does nothing and gives this error, or success for 0. */
void refuse(int call, int error);

/* For `refuse`: the call raises SIGSYS, and a handler makes it give EPERM, as in a browser. */
enum { TRAPPED = -1 };
void prepare_traps(void);

/* This command of membarrier reports success and does nothing. If the kernel is to blame, and not
 * a filter, bad flags are still refused. */
void silence_barrier(int command, bool checks_flags);

/* Starts a thread that is asked about each call, but for those that are true in `exempt`, which
 * may be null. `judge` gives an error for the call, or 0 to let it through. */
void supervise(int (*judge)(int call, int first_argument), const bool exempt[CALL_LIMIT]);

const char *call_name(int call);
