cimport cython

@cython.final
cdef class Speech:
    cdef readonly object dialect, codec
    cdef readonly bint http, sasl
