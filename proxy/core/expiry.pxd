cimport cython

@cython.final
cdef class Expiry:
    cdef public object families, keep_all, unstable
    cdef readonly list cell_ttls, lapses
    cpdef bint matters(self) except -1
