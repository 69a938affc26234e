cimport cython

from palpatine.cache.store cimport Cache
from palpatine.cache.table cimport Fill

from ..net.clock cimport clock
from ..core cimport speculation
from ..core.routes cimport Route, TableState
from ..upstream.exchange cimport Exchange
from ..wire.message cimport Message

cdef double _NEVER, _SLICE
cdef long MAX_MERGED_ROWS, _SLICE_ROWS

cpdef bint slice_is_over(long rows, double began) except -1

cdef class Waiter:
    cpdef void arrived(self, bytes body, object failure)

@cython.final
cdef class Fetcher:
    cdef readonly object engine, gateways, schemas
    cdef readonly Cache cache
    cdef public long prefetching
    cpdef long room(self, bytes table) except? -1
    cpdef void enlist(self, Fill fill, Waiter waiter)
    @cython.locals(waiter=Waiter, expires=double, kept=bytes, size=Py_ssize_t, room=Py_ssize_t)
    cpdef void complete(self, Route route, Fill fill, bytes body, object failure=*)

cdef class Fetch(Exchange):
    cdef readonly Fetcher fetcher
    cdef readonly list batch
    cdef readonly object failure
    cdef TableState _state
    cdef bint _point
    @cython.locals(route=Route)
    cdef void prepare(
        self, Fetcher fetcher, list batch, str pool, Message call, bint point, object identity,
        object caller
    )
    cpdef void landed(self, Message reply, list bodies)
    cdef void _store(self, Message reply)
    cpdef void conclude(self, Message reply, list bodies, object failure)
    @cython.locals(route=Route, fill=Fill, at=long, began=double)
    cpdef void complete_from(self, long first, Message reply, list bodies)
