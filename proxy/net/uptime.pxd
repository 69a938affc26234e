# Inline only: the .py file beside this one is its stand-in, and is not compiled.
from posix.time cimport clock_gettime, timespec

cdef extern from *:
    """
    #include <time.h>
    #ifndef CLOCK_BOOTTIME
    #define CLOCK_BOOTTIME CLOCK_MONOTONIC
    #endif
    """
    int CLOCK_BOOTTIME

cdef inline double seconds() noexcept:
    cdef timespec now
    clock_gettime(CLOCK_BOOTTIME, &now)
    return now.tv_sec + now.tv_nsec * 1e-9
