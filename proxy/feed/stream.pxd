cimport cython

from palpatine.cache.store cimport Cache

from ..core.routes cimport TableState

cdef int _ROWS, _HOLD_ROWS, _RELEASE_ROWS

@cython.final
cdef class ChangeStream:
    cdef readonly object engine, lease, coverage, quarantine
    cdef Cache _cache
    cdef object _siblings, _access
    @cython.locals(kind=int, name=bytes, items=list, first_hand=bint)
    cpdef void apply(self, object record, int source=*)
    @cython.locals(state=TableState, row=bytes)
    cdef void _drop(self, bytes name, list rows, bint behind)
