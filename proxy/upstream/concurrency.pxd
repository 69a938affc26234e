cimport cython

from ..core.latency cimport Latency

cdef long _READS
cdef double _ROUNDS, _LONGEST_TRIAL, _HARM

@cython.final
cdef class ConcurrencyLimit:
    cdef readonly long calls
    cdef double _level, _began, _observed, _waited, _slowest, _high_wait
    cdef long _side, _reads, _quick, _demand, _rest, _resting
    cdef bint _leaping, _leapt
    @cython.locals(lasted=bint, harms=bint)
    cpdef void observe(self, double began, double now, long demand, Latency latency) except *
    @cython.locals(side=long, top=double, level=double)
    cdef void _turn(self, bint queueing) except *
    cdef void _judge(self, double wait, bint loose) except *
