cimport cython

from .codec cimport Codec
from . cimport native

cdef int BOOL, DOUBLE, I16, I32, I64, STRING, UUID, TRUE
cdef bytes _BITS

@cython.final
cdef class Writer:
    cdef bytearray _buf
    cdef unsigned char *_data
    cdef Py_ssize_t _room
    cdef readonly Py_ssize_t size
    cdef readonly bint compact
    cpdef bytes take(self)
    cdef inline Py_ssize_t _claim(self, Py_ssize_t size) except -1
    cdef void _grow(self, Py_ssize_t size)
    cpdef int byte(self, int value) except -1
    cpdef void raw(self, bytes data)
    cpdef void span(self, object buf, Py_ssize_t start, Py_ssize_t end)
    cpdef void header(self, bytes name, int kind, bytes sequence, Py_ssize_t frame=*)
    cpdef void stop(self)
    @cython.locals(size=int, half=cython.ulonglong)
    cpdef void integer(self, int kind, long long value)
    cpdef void string(self, bytes value)
    cpdef void field(self, int kind, int field_id, int last_id)
    cpdef void list_header(self, int kind, Py_ssize_t length)
    cpdef void map_header(self, int key, int value, Py_ssize_t length)
    cpdef void scalar(self, int kind, object value)
    cpdef void length(self, Py_ssize_t length)
    cdef void _fixed(self, int size, long long value)
    cdef void _varint(self, unsigned long long value)

cdef Writer _BINARY, _COMPACT
cpdef Writer scratch(Codec codec)
