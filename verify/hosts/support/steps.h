/* Single steps by the trap flag, which only x86_64 gives a program. */
#pragma once
#include "host.h"

/* Runs `each` in a signal handler after every instruction of `work`. */
void step_through(void (*work)(void), void (*each)(void *context));

long count_steps(void (*work)(void));

/* How often this has been asked about the address before. */
int visits(uintptr_t address);
