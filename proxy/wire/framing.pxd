cimport cython

from .codec cimport Codec
from .layout cimport Layout
from .message cimport Message, message_of
from .reader cimport Reader
from .scanner cimport Scanner

cdef int CALL, ONEWAY, MAX_NAME
cdef Py_ssize_t SMALL
cdef Layout BLANK

@cython.final
cdef class Splitter:
    cdef public object buf
    cdef readonly bytes name, sequence
    cdef public dict layouts
    cdef bytes _last_name
    cdef Codec _codec
    cdef Scanner _scanner
    cdef Layout _layout
    cdef bint _framed
    cdef int _kind
    cdef Py_ssize_t _need, _start, _frame_end, _largest
    cpdef void feed(self, bytes data)
    cpdef Py_ssize_t size(self) except -1
    cpdef bint ready(self) except -1
    cpdef Message next(self)
    @cython.locals(kind=int, length=Py_ssize_t, first=cython.longlong, again=bint)
    cdef void _read_header(self, Reader reader)
    cdef void _check(self, Py_ssize_t end, bint whole)
    @cython.locals(message=Message)
    cdef Message _take(self, Py_ssize_t end)
