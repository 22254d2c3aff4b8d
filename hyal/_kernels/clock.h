/* Seconds on a clock for pausing kernels. OpenMP's would stand still in a serial build. */
#ifndef HYAL_CLOCK_H
#define HYAL_CLOCK_H
#include <time.h>

static inline double clock_seconds(void) {
    struct timespec now;
#ifdef _WIN32
    timespec_get(&now, TIME_UTC);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif
