cimport cython

from .codec cimport Codec

cdef int BOOL, DOUBLE, I16, I32, I64, STRING, UUID, TRUE
cdef bytes _BITS

@cython.final
cdef class Writer:
    cdef readonly bytearray out
    cdef readonly bint compact
    cpdef void raw(self, bytes data)
    cpdef void stop(self)
    @cython.locals(size=int, half=cython.ulonglong)
    cpdef void integer(self, int kind, long long value)
    cpdef void string(self, bytes value)
    cpdef void field(self, int kind, int field_id, int last_id)
    cpdef void list_header(self, int kind, Py_ssize_t length)
    cpdef void map_header(self, int key, int value, Py_ssize_t length)
    cpdef void scalar(self, int kind, object value)
    cdef void _length(self, Py_ssize_t length)
    cdef void _fixed(self, int size, long long value)
    cdef void _varint(self, unsigned long long value)
