cimport cython

@cython.final
cdef class Layout:
    cdef readonly int kind, role
    cdef readonly bint union
    cdef readonly Layout parent, item
    cdef readonly list fields
    cdef public object service, method
