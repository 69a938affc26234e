cimport cython

@cython.final
cdef class Sampler:
    cdef int _left
    cdef double _next_run
    cpdef bint takes(self, double now) except -1
