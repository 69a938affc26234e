cimport cython

@cython.final
cdef class Histogram:
    cdef readonly list counts
    cdef readonly double total
    @cython.locals(at=Py_ssize_t, bound=double)
    cpdef void observe(self, double seconds)

cdef tuple _BOUNDS
