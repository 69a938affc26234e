cimport cython

@cython.final
cdef class Histogram:
    cdef readonly long long[16] counts
    cdef readonly double total
    @cython.locals(at=Py_ssize_t)
    cpdef void observe(self, double seconds)

cdef double[16] _BOUNDS
