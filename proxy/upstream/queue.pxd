cimport cython

from ..core.latency cimport Latency
from .concurrency cimport ConcurrencyLimit
from .exchange cimport Exchange

cdef long _SHARE, _SEARCHED, MAX_MERGED_ROWS
cdef double _GRACE, MAX_MERGED_BYTES

@cython.final
cdef class TableQueue:
    cdef readonly bytes table
    cdef object misses, others
    cdef long places, miss_calls, demand, late
    cdef ConcurrencyLimit limit
    cdef double merges_from
    cdef bint listed
    cdef bint merges(self, double now) except -1

@cython.final
cdef class FairQueue:
    cdef readonly long size, free
    cdef public long long calls
    cdef readonly dict in_flight
    cdef long _reserve, _abandoned, _most_tables
    cdef dict _tables
    cdef object _turns
    @cython.locals(queue=TableQueue, places=long, spare=long)
    cpdef long room(self, bytes table) except -1
    @cython.locals(queue=TableQueue, miss=bint)
    cpdef bint add(self, Exchange exchange, double now) except -1
    @cython.locals(queue=TableQueue, exchange=Exchange, _=Py_ssize_t)
    cpdef Exchange next(self, double now)
    @cython.locals(queue=TableQueue, members=list, member=Exchange)
    cpdef void release(self, Exchange exchange, bint succeeded, double now) except *
    @cython.locals(queue=TableQueue, exchange=Exchange, latency=Latency, age=double)
    cpdef list review(self, double now)
    @cython.locals(queue=TableQueue)
    cpdef list turn_away(self, double now)
    @cython.locals(queue=TableQueue, exchange=Exchange)
    cpdef dict stalled(self, double now)
    cdef bint _has_place(self, TableQueue queue) except -1
    cdef bint _limited(self, TableQueue queue, double now) except -1
    cdef Exchange _take(self, TableQueue queue, double now)
    cdef void _start(self, TableQueue queue, Exchange exchange) except *
    cdef void _vacate(self, TableQueue queue, Exchange exchange) except *
    @cython.locals(latency=Latency, seconds=double)
    cdef void _time(self, TableQueue queue, Exchange exchange, long merged, double now) except *

@cython.locals(other=Exchange, rows=long, size=double, fits=bint, members=list, passed=list, _=long)
cdef Exchange _merge(Exchange first, object waiting)
@cython.locals(exchange=Exchange, waited=bint)
cdef object _sift(object waiting, list refused, double now)
