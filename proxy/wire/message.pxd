cimport cython

from .codec cimport Codec
from .layout cimport Layout
from . cimport native
from .reader cimport Reader
from .scanner cimport Scanner
from .writer cimport Writer

cdef list _NO_MARKS
cdef Reader _BINARY, _COMPACT
cdef int REPLY, STOP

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
    cdef void _set(self, Codec codec, bytes name, int kind, bytes sequence, object buf, Py_ssize_t start)
    cpdef bint succeeded(self) except -1
    @cython.locals(reader=Reader, field_id=int)
    cdef int _result_field(self) except? -1
    cpdef bytes part(self, Py_ssize_t start, Py_ssize_t end)
    cpdef void adopt(self, Scanner scanner, Layout layout)
    cpdef Message answer(self, object body, int kind=*)

@cython.locals(message=Message)
cpdef Message message_of(Codec codec, bytes name, int kind, bytes sequence, object body)
