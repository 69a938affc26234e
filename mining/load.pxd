cimport cython

cdef double _HABIT

cdef class Load:
    cdef readonly bint slow, saturated
    cdef readonly double paused_until
    cdef double _recent, _usual, _quickest, _timed_at, _calls, _cpu, _ticked_at
    @cython.locals(habit=double)
    cpdef void fetched(self, double seconds, int rows, int in_flight, double now) except *
