cimport cython

from .entry cimport Entry

@cython.final
cdef class Lease:
    cdef public double since, until, granted
    cdef public object changed

@cython.final
cdef class Rule:
    cdef readonly double max_age, max_behind, max_stale
    cdef readonly bint needs_feed, strict
    cpdef bint tolerates(self, Entry entry) except -1
