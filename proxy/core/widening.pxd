cimport cython

cdef Py_ssize_t _REMEMBERED
cdef double _MEMORY
cdef list _last

@cython.final
cdef class Widening:
    cdef readonly str view
    cdef readonly long views
    cdef set _columns
    cdef str _union
    cdef list _sizes
    cdef readonly double varied
    @cython.locals(key=Py_ssize_t, last=tuple)
    cpdef void read(self, bytes row, str shape)
    cdef void _decide(self)
