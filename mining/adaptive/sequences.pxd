cimport cython

from .history cimport History, i64, u32
from .successors cimport Successors

cdef int _LONGEST_WAIT

@cython.final
cdef class Sequences:
    cdef History _history
    cdef Successors _successors
    cdef dict _published
    cdef i64 _size
    cdef list _busiest
    cdef u32 _across

    @cython.locals(slot=u32, key=u32, known=bint)
    cdef void _list_busiest(self, list keys, dict changes)
    @cython.locals(slot=u32, overdue=i64, rank=i64)
    cdef list _due(self)
    @cython.locals(slot=u32, key=u32, across=u32, reads=i64, value=bytes)
    cdef list _revise(self, list slots, double room)
    cdef bint _needless(self, u32 slot, u32 item) except -1
    @cython.locals(key=u32, slot=u32)
    cdef void _shrink(self, double size, dict changes) except *
