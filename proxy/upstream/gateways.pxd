cimport cython

from ..net.clock cimport clock
from ..core.metrics cimport Histogram
from ..wire.message cimport Message
from .exchange cimport Exchange
from .gateway cimport Gateway
from .queue cimport FairQueue

@cython.final
cdef class Gateways:
    cdef readonly list all
    cdef readonly object health, budget, credentials, settings, limits, stalls
    cdef readonly dict pools
    cdef FairQueue _clients, _prefetches
    cdef Histogram _waits, _seconds
    cdef object _errors, _sweep, _report
    cdef double _timeout
    cdef readonly long long merged
    cdef Py_ssize_t _turn
    cpdef long room(self, bytes table) except -1
    @cython.locals(pool=FairQueue, now=double)
    cpdef void send(self, Exchange exchange)
    @cython.locals(gateway=Gateway, best=Gateway, at=Py_ssize_t, count=Py_ssize_t)
    cpdef Gateway choose(self, list tried)
    @cython.locals(member=Exchange)
    cdef void _check_out(self, Exchange exchange, FairQueue pool, double now)
    @cython.locals(gateway=Gateway)
    cdef void _dispatch(self, Exchange exchange, FairQueue pool, double now)
    @cython.locals(pool=FairQueue, now=double, succeeded=bint, again=bint)
    cpdef void _ended(self, Exchange exchange, object outcome)
    @cython.locals(exchange=Exchange)
    cdef void _pump(self, FairQueue pool, double now)
    @cython.locals(gateway=Gateway)
    cdef void _credit(self, Exchange exchange, double now)

cdef void _end(Exchange exchange, object outcome)
