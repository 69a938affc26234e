cimport cython

cdef double _QUEUED, _FULL_QUEUE, _MEMORY, _HABIT, _LULL, _LEAST_PATIENCE

@cython.final
cdef class Latency:
    cdef readonly double recent, quickest, merged
    cdef double _usual, _demand, _timed_at
    @cython.locals(habit=double)
    cpdef void observe(self, double seconds, long merged, long demand, double now) except *
    cpdef double patience(self) except? -1
    cpdef bint slow(self) except -1
    cpdef bint queueing(self) except -1
    @cython.locals(waiting=double)
    cpdef double pressure(self, double now) except? -1
