cimport cython

from . cimport native
from .codec cimport Codec
from .reader cimport Reader
from .writer cimport Writer, scratch

cdef int FALSE, LIST, MAP, STOP, STRING, STRUCT, TRUE, SUCCESS, _COLON
cdef Py_ssize_t SMALL, _SLOTS, _HASHED
cdef double _SECONDS_A_CUT
cdef Reader _BINARY, _COMPACT

@cython.final
cdef class _Selection:
    cdef const unsigned char *_data
    cdef bytes _body, _filter, _family
    cdef dict _families
    cdef list _found, _runs
    cdef set _qualifiers
    cdef bint _wanted
    cdef Py_ssize_t count, _start, _end
    @cython.locals(named=bint)
    cdef inline bint enter_family(self, Py_ssize_t start, Py_ssize_t end) except -1
    cdef inline bint wants_qualifier(self, Py_ssize_t start, Py_ssize_t end) except -1
    @cython.locals(colon=Py_ssize_t)
    cdef inline bint wants_column(self, Py_ssize_t start, Py_ssize_t end) except -1
    cdef bint has_every_family(self) except -1
    cdef void keep(self, Py_ssize_t start, Py_ssize_t end)
    cdef void clear(self)
    cdef void write(self, Writer writer)

@cython.final
cdef class Projection:
    cdef readonly dict families
    cdef bytes _filter
    cdef Codec _codec
    cdef double _seconds_a_byte
    cdef bint _cells, _exists, _thrift1
    cpdef double cost(self, Py_ssize_t size) noexcept
    @cython.locals(reader=Reader, writer=Writer, cells=_Selection, proven=bint)
    cpdef bytes cut(self, bytes body, dict wider)
    @cython.locals(_=Py_ssize_t, start=Py_ssize_t, name=Py_ssize_t, end=Py_ssize_t)
    cdef void _cut_thrift1(self, Reader reader, _Selection cells, Writer writer)
    @cython.locals(_=Py_ssize_t, start=Py_ssize_t, name=Py_ssize_t, end=Py_ssize_t)
    cdef void _cut_thrift2(self, Reader reader, _Selection cells, Writer writer)

@cython.locals(mixed=cython.size_t, at=Py_ssize_t)
cdef Py_ssize_t _slot(const unsigned char *data, Py_ssize_t start, Py_ssize_t end) noexcept
cdef Py_ssize_t _expect(Reader reader, int kind, int field_id, int last_id) except -1
cdef Py_ssize_t _count(Reader reader, int kind) except -1
