cimport cython

from ..net.clock cimport clock
from ..core.metrics cimport Histogram
from ..wire.message cimport Message
from .exchange cimport Exchange
from .gateway cimport Gateway

@cython.final
cdef class Pool:
    cdef readonly long long size, free, calls
    cdef public object waiting

@cython.final
cdef class Gateways:
    cdef readonly list all
    cdef readonly object health, budget, credentials, settings, limits
    cdef readonly dict pools
    cdef readonly long in_flight
    cdef Pool _clients
    cdef Histogram _waits, _seconds
    cdef object _errors, _sweep, _report
    cdef double _timeout
    @cython.locals(pool=Pool, now=double)
    cpdef void send(self, Exchange exchange)
    @cython.locals(gateway=Gateway, best=Gateway)
    cpdef Gateway choose(self, list tried)
    cdef void _check_out(self, Exchange exchange, Pool pool, double now)
    @cython.locals(gateway=Gateway)
    cdef void _dispatch(self, Exchange exchange, Pool pool, double now)
    @cython.locals(pool=Pool, now=double)
    cpdef void _ended(self, Exchange exchange, object outcome)
