cimport cython

from .entry cimport Entry, Index
from .spans cimport Spans

cdef class Table

@cython.final
cdef class Fill:
    cdef readonly Table table
    cdef readonly bytes row
    cdef readonly str shape
    cdef readonly double started
    cdef public bint prefetch, refresh, void
    cdef public int depth, kind
    cdef public long long reserved
    cdef public object waiter
    cdef public Fill sibling

@cython.final
cdef class Table:
    cdef readonly bytes name
    cdef readonly Index index
    cdef readonly object ranges
    cdef readonly Spans spans
    cdef object _peers
    cdef readonly dict fills, holds
    cdef public int blocked
    cdef public object shows_row
    @cython.locals(entry=Entry)
    cpdef Entry find(self, bytes row, str shape)
    cpdef list entries(self, bytes row)
    cpdef bint held(self, bytes row) except -1
    @cython.locals(fill=Fill)
    cpdef Fill begin(self, bytes row, str shape, double now, bint prefetch=*)
    @cython.locals(fill=Fill)
    cpdef Fill pending(self, bytes row, str shape)
    @cython.locals(before=Fill)
    cpdef bint end(self, Fill fill) except -1
    cpdef void void(self, bytes row)
    cpdef void void_all(self)
