cimport cython

from .. cimport checksum
from ..sources cimport Source
from ..streams cimport Stream
from .base cimport Heuristic, Offers

cdef int _GRADES, _LIST, _TRIPLE, _NIL, _BIN8, _UINT8, _UINT16

@cython.final
cdef class _Templates:
    cdef bytes key, value
    cdef list known

@cython.final
cdef class _Plan:
    cdef bytes prefix
    cdef long version
    cdef list graded
    cdef _Templates from_key, from_cells

cdef class Adaptive(Heuristic):
    cdef Heuristic _trees
    cdef dict _plans
    cdef _Plan _last
    cdef unsigned int _across
    @cython.locals(entries=dict, value=bytes, pair=cython.uint, triple=cython.uint)
    cpdef void predict(
        self, Stream stream, bytes prefix, bytes row, unsigned int key, Offers offers
    )
    cpdef bint reads_cells(self, bytes prefix, bytes row, Offers offers) except -1
    @cython.locals(plan=_Plan)
    cdef _Plan _plan(self, bytes prefix)
    cdef void _update(self, _Templates held)

@cython.locals(at=Py_ssize_t, grade=int, level=int, source=Source, _=int)
cdef bint _offer(bytes value, bytes prefix, list graded, int first, Offers offers) except -1
cdef Py_ssize_t _start(bytes value, Py_ssize_t at) except -1
@cython.locals(size=Py_ssize_t)
cdef Py_ssize_t _end(bytes value, Py_ssize_t at) except -1
