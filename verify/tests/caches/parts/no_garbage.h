/* For designs in which nothing waits to be freed. */
#pragma once
#include "seven.h"

int mcache_collect(void) { return 0; }
size_t mcache_garbage_bytes(void) { return 0; }
