cimport cython

from .codec cimport Codec
from .layout cimport Layout
from .reader cimport Reader
from .writer cimport Writer

cdef int STOP, STRING, STRUCT, MAP, SET, LIST, TRUE, SLICE, ROW

@cython.final
cdef class Scanner:
    cdef readonly Reader reader
    cdef public Writer writer
    cdef readonly list marks
    cdef readonly int trust, marked
    cdef readonly Py_ssize_t pos, need
    cdef Py_ssize_t _origin, _container
    cdef int _depth, _beyond, _nesting
    cdef Layout _layout
    cdef Py_ssize_t[129] _left, _starts
    cdef int[129] _types
    cpdef void limit(self, object limits)
    cpdef void begin(self, Py_ssize_t pos, Layout layout)
    @cython.locals(_=int)
    cpdef bint step(self, object buf) except -1
    @cython.locals(layout=Layout, kind=int, types=int, left=Py_ssize_t)
    cdef void _next(self, Reader reader)
    cdef void _scalar(self, Reader reader, int kind, Layout layout)
    cdef void _open_items(self, Reader reader, int kind, Layout layout)
    @cython.locals(depth=int)
    cdef void _open(self, Py_ssize_t start, Layout layout, Py_ssize_t left, int types)
    cdef void _close(self, Py_ssize_t end)
    cdef void _mark(self, int role, Py_ssize_t start, Py_ssize_t content, Py_ssize_t end)
