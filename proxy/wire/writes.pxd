cimport cython

from .message cimport Message
from .reader cimport Reader
from .templates cimport marked

cdef int ROW, TABLE, ITEM, ATTRIBUTES

@cython.final
cdef class Targets:
    cdef readonly dict rows
    cdef public list cell_ttls

cpdef bint is_settled(Message reply) except -1
@cython.locals(_=Py_ssize_t)
cdef object _cell_ttl(Message call, Py_ssize_t start)
