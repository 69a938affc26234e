cimport cython

from ..core.account cimport largest_reply
from ..wire.message cimport Message
from .fetcher cimport Fetch

cdef class Merged(Fetch):
    cdef list _misses
    @cython.locals(miss=Fetch)
    cpdef void overdue(self)
    @cython.locals(miss=Fetch, at=Py_ssize_t)
    cpdef void conclude(self, Message reply, list bodies, object failure)
