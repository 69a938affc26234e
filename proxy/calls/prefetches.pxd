cimport cython

from palpatine.cache.table cimport Fill

from ..net.clock cimport clock
from ..core.account cimport largest_reply
from ..core.routes cimport Route
from ..wire.message cimport Message
from .fetcher cimport Fetch, Fetcher

@cython.final
cdef class Prefetches:
    cdef Fetcher _fetcher
    cdef object _fetch_range

cdef class Prefetch(Fetch):
    cdef object _stream, _follow
    @cython.locals(fill=Fill, route=Route)
    cpdef void landed(self, Message reply, list bodies)
