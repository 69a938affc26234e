cimport cython

from palpatine.cache.entry cimport Entry
from palpatine.cache.store cimport Cache
from palpatine.cache.table cimport Fill, Table
from palpatine.mining cimport checksum
from palpatine.mining.governor cimport Governor
from palpatine.mining.heuristics.base cimport Offers
from palpatine.mining.sources cimport Source
from palpatine.mining.streams cimport Stream

from . cimport speculation
from .account cimport SizeEstimate, SpeculationAccount
from .routes cimport Route, Routes

cdef Py_ssize_t _MAX_WAITING_ROUTES
cdef double MAX_CALL
cdef int ANYONE, RANGE, ROW

cdef class Dispatcher(Offers):
    cdef object _prefetcher, _follow, _counts
    cdef Cache _cache
    cdef Governor _governor
    cdef public Py_ssize_t batch_size
    cdef list _batches
    cdef dict _filling, _waiting
    cdef Stream _stream
    cdef Routes _routes
    cdef Route _carrier, _route
    cdef bytes _prefix
    cdef double _now
    cdef int _depth
    cdef bint _hit
    cdef public bint together
    cdef public int kind
    cdef public double price
    cdef Py_ssize_t _room, _left

    cpdef void begin(
        self, Stream stream, Routes routes, Route carrier, bint hit, double now, int depth
    )
    cpdef bint heeds(self, Source source) except -1
    @cython.locals(batch=list, shares=bint, urgent=bint, kind=int)
    cpdef void offer(self, Source source, bytes prefix, bytes row, int level, bytes origin) except *
    cpdef void finish(self)
    @cython.locals(waiting=list, batch=list)
    cpdef list riders(self, Route route, double now)
    cdef bint _lacks(self, Route route, bytes row, double now) except -1
    @cython.locals(waiting=list)
    cdef void _wait(self, Route route, Source source, bytes row, int level, bytes origin)
    @cython.locals(veto=str)
    cdef Fill _token(
        self, Route route, Source source, bytes row, int level, bytes origin, Stream stream,
        int kind, bint alone, double now
    )
