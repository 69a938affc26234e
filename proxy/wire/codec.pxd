cimport cython

cdef tuple _BYTES

@cython.final
cdef class Codec:
    cdef readonly str name
    cdef readonly bint compact
    cpdef bytes header(self, bytes name, int kind, bytes sequence)
