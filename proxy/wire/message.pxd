cimport cython

from .codec cimport Codec
from .layout cimport Layout
from .reader cimport Reader
from .scanner cimport Scanner
from .writer cimport Writer

cdef list _NO_MARKS

@cython.final
@cython.freelist(64)
cdef class Message:
    cdef readonly Codec codec
    cdef readonly bytes name, sequence
    cdef public int kind, trust
    cdef readonly int marked
    cdef readonly object buf
    cdef readonly Py_ssize_t start, size
    cdef readonly Layout layout
    cdef readonly list marks
    cpdef bytes part(self, Py_ssize_t start, Py_ssize_t end)
    cpdef void adopt(self, Scanner scanner, Layout layout)
    cpdef Message answer(self, object body, int kind=*)
