cimport cython

from ..wire.codec cimport Codec
from ..wire.message cimport Message
from ..wire.writer cimport scratch

cdef Py_ssize_t SMALL
cdef class Link

@cython.final
cdef class _Turn:
    cdef object loop
    cdef list links
    @cython.locals(link=Link)
    cpdef end(self)

cdef _Turn _turn

cdef class Link:
    cdef readonly object loop, transport
    cdef public bint closed
    cdef readonly Py_ssize_t unsent
    cdef bint _full, _pumping
    cdef object _slices, _write
    cdef bytes _gathered
    cpdef void flush(self)
    cdef void _gather(self, bytes data)
    cpdef void send(self, bytes data)
    cpdef void send_message(self, Codec codec, bint framed, bytes name, bytes sequence, Message message)
