cimport cython

@cython.final
cdef class Codec:
    cdef readonly str name
    cdef readonly bint compact
    cdef readonly list sequences
