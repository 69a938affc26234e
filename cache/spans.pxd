cimport cython

from . cimport order
from .coherence cimport Lease, Rule
from .entry cimport Entry

@cython.final
cdef class Span:
    cdef readonly bytes start, end
    cdef readonly Lease lease
    cdef readonly double since, floor
    cdef readonly bint strict
    cpdef bint vouches(self, Rule rule, double born, double now) except -1

@cython.final
cdef class Spans:
    cdef readonly list all, closed
    cdef readonly long version
    cdef Lease _cluster
    cpdef Span at(self, bytes row)
    cpdef bint vouch_for(self, Entry entry, Rule rule, double now) except -1
    @cython.locals(span=Span, at=Py_ssize_t)
    cpdef bint vouch(self, bytes start, bytes end, Rule rule, double born, double now) except -1
    @cython.locals(span=Span)
    cpdef bint shut(self, Rule rule, double now) except -1
    @cython.locals(span=Span)
    cpdef bint closes(self, bytes start, bytes end) except -1
    @cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t, span=Span)
    cdef Py_ssize_t _place(self, bytes row) except -1
