cimport cython

cdef double _ESTIMATE_WEIGHT, _BENEFIT_OF_DOUBT, _HOPELESS

@cython.final
cdef class Source:
    cdef readonly str name
    cdef readonly int scope
    cdef readonly bint estimated, graded
    cdef public double estimate, least
    cdef readonly double tried, used
    cdef int turn
    cdef public long long cached
    cdef public tuple example
    cpdef double chance(self) except? -1
    cdef bint hopeless(self) noexcept
