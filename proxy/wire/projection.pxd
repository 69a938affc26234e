cimport cython

from .codec cimport Codec
from .reader cimport Reader
from .writer cimport Writer, scratch

cdef int FALSE, LIST, MAP, STOP, STRING, STRUCT, TRUE, SUCCESS

@cython.final
cdef class Projection:
    cdef readonly dict families
    cdef Codec _codec
    cdef bint _cells, _exists, _thrift1
    cdef set _unproven
    cpdef bytes cut(self, bytes body, dict wider)
    cdef bint _takes(self, bytes family, bytes qualifier) except -1
    @cython.locals(_=Py_ssize_t, start=Py_ssize_t)
    cdef void _cut_thrift1(self, Reader reader, Writer writer)
    @cython.locals(_=Py_ssize_t, start=Py_ssize_t)
    cdef void _cut_thrift2(self, Reader reader, Writer writer)

cdef void _expect(Reader reader, int kind, int field_id, int last_id)
cdef Py_ssize_t _count(Reader reader, int kind) except -1
@cython.locals(kind=int)
cdef void _skip_fields(Reader reader, int last_id)
