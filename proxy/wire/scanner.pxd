cimport cython

from .codec cimport Codec
from .layout cimport Layout
from .reader cimport Reader
from .writer cimport Writer

cdef int STOP, STRING, STRUCT, MAP, SET, LIST, TRUE, FALSE, I16, I32, I64, SLICE, ROW
cdef int _SHORT, _TOO_BIG
cdef bytes _WIDTHS, _ITEM_TYPES, COMPACT_TYPES

@cython.final
cdef class Scanner:
    cdef readonly Reader reader
    cdef public Writer writer
    cdef public list marks
    cdef readonly int trust, marked
    cdef readonly Py_ssize_t pos, need
    cdef const unsigned char *_data
    cdef Py_ssize_t _origin, _container, _at, _end
    cdef int _depth, _beyond, _nesting
    cdef bint _compact
    cdef Layout _layout
    cdef Py_ssize_t[129] _left, _starts
    cdef int[129] _types
    cpdef void limit(self, object limits)
    cpdef void begin(self, Py_ssize_t pos, Layout layout)
    @cython.locals(_=int, went=int)
    cpdef bint step(self, object buf) except -1
    @cython.locals(kind=int, types=int, left=Py_ssize_t, number=Py_ssize_t, head=int, layout=Layout)
    cdef int _next(self) except -9
    @cython.locals(head=int, key=int, item=int, length=Py_ssize_t, layout=Layout)
    cdef int _open_items(self, int kind, int types) except -9
    @cython.locals(value=cython.ulonglong, part=cython.ulonglong, shift=int)
    cdef Py_ssize_t _varint(self, int bits) noexcept
    @cython.locals(value=Py_ssize_t)
    cdef Py_ssize_t _length(self) noexcept
    @cython.locals(layout=Layout)
    cdef Layout _expected(self, int kind, int types)
    @cython.locals(depth=int)
    cdef int _open(self, Py_ssize_t start, Layout layout, Py_ssize_t left, int types) except -9
    cdef int _close(self) except -9
    cdef void _mark(self, int role, Py_ssize_t start, Py_ssize_t content, Py_ssize_t end)
    cdef void _rewrite(self, Writer writer, Py_ssize_t left, int types, int kind)
