cimport cython

cdef Py_ssize_t _REMEMBERED
cdef double _MEMORY

@cython.final
cdef class Widening:
    cdef readonly str view
    cdef readonly long views
    cdef set _columns
    cdef str _union
    cdef list _last
    cdef double _varied, _wide_size, _size
    @cython.locals(key=Py_ssize_t, last=tuple)
    cpdef void read(self, bytes row, str shape)
    cpdef void fetched(self, Py_ssize_t size, bint wide)
    cdef void _decide(self)
