cimport cython

cdef Py_ssize_t _HEADER_SIZE, _MOST_ROWS, _SIGNATURE
cdef int _ROWS, _UNSETTLED_ROWS

@cython.final
cdef class Header:
    cdef readonly bytes sender
    cdef readonly long long sequence
    cdef readonly double sent, roster_age

@cython.final
cdef class Checker:
    cdef object _inner, _outer
    cpdef bytes verified(self, bytes signed)

@cython.final
cdef class Reader:
    cdef readonly int kind
    cdef readonly bytes table
    cdef readonly list items
    cdef bytes _data
    cdef Py_ssize_t _at, _left
    cpdef Header header(self)
    @cython.locals(count=Py_ssize_t, _=Py_ssize_t)
    cpdef bint next(self) except -1
    @cython.locals(value=cython.longlong, at=Py_ssize_t)
    cdef long long _number(self, Py_ssize_t size) except *
    @cython.locals(start=Py_ssize_t)
    cdef bytes _text(self)
    cdef Py_ssize_t _advance(self, Py_ssize_t size) except -1
