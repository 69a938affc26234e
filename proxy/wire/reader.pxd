cimport cython

from .codec cimport Codec
from . cimport native

cdef int STOP, BOOL, BYTE, DOUBLE, I16, I32, I64, STRING, MAP, UUID, TRUE, FALSE
cdef int _NEXT_STRING, _NEXT_I64
cdef bytes COMPACT_TYPES

@cython.final
cdef class Reader:
    cdef readonly object buf
    cdef const unsigned char *_data
    cdef readonly Py_ssize_t end
    cdef public Py_ssize_t pos
    cdef readonly bint compact
    cdef readonly int field_id, key_kind, item_kind
    cpdef void attach(self, object buf, Py_ssize_t pos)
    cpdef Py_ssize_t take(self, Py_ssize_t size) except -1
    cpdef int byte(self) except -1
    cpdef bytes raw(self, Py_ssize_t size)
    cpdef bint passes(self, bytes expected) except -1
    cpdef bytes since(self, Py_ssize_t start)
    @cython.locals(value=cython.longlong, later=Py_ssize_t)
    cpdef long long fixed(self, int size) except? 1234567
    @cython.locals(value=cython.ulonglong, part=cython.ulonglong, shift=int)
    cpdef unsigned long long varint(self, int bits) except? 0
    @cython.locals(size=int, half=cython.longlong)
    cpdef long long integer(self, int kind) except? 1234567
    @cython.locals(value=Py_ssize_t, at=Py_ssize_t)
    cpdef Py_ssize_t word(self) except -1
    cpdef Py_ssize_t length(self) except -1
    cpdef bytes string(self)
    @cython.locals(kind=int, head=int, at=Py_ssize_t)
    cpdef int field(self, int last_id) except -1
    @cython.locals(head=int)
    cpdef Py_ssize_t container(self, int kind) except -1
    cpdef void skip(self, int kind)
    cpdef Py_ssize_t skip_string(self) except -1
    @cython.locals(kind=int, head=int, compact=bint)
    cpdef Py_ssize_t skip_fields(self) except -1
    cpdef object scalar(self, int kind)
    @cython.locals(kind=int)
    cdef int _item_type(self, int bits) except -1
