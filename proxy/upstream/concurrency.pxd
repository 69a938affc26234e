cimport cython

cdef long _READS
cdef double _ROUNDS, _LONGEST_TRIAL

@cython.final
cdef class ConcurrencyLimit:
    cdef readonly long calls
    cdef double _level, _began, _observed, _waited, _slowest, _high_wait
    cdef long _side, _reads, _demand, _rest, _resting
    cpdef void observe(self, double began, double now, long demand, bint queueing) except *
    @cython.locals(side=long)
    cdef void _turn(self, bint queueing) except *
    cdef void _judge(self, double wait, double top) except *
