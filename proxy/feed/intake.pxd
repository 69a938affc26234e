cimport cython

from ..net.clock cimport clock
from .protocol cimport Checker, Header, Reader
from .watch cimport Sender, Watch

cdef int _ROWS
cdef Py_ssize_t _WORK_PER_BREATH

@cython.final
cdef class Intake:
    cdef Watch _watch
    cdef object _changes, _regions
    cdef dict _rows
    cdef Py_ssize_t _work
    cdef bint _read(self, Reader reader, Sender sender, object line) except -1
    @cython.locals(rows=list)
    cdef void _gather(self, bytes table, list items)
    cdef void _flush(self)
    cdef void _apply(self, Reader reader, Sender sender, object line)
