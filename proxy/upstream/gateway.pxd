cimport cython

from ..net.clock cimport clock
from ..wire.message cimport Message
from .connection cimport Connection
from .exchange cimport Exchange
from .speech cimport Speech

cdef double _SHORTEST_IDLE

@cython.final
cdef class Gateway:
    cdef readonly object address, tls, settings, limits, service, guard
    cdef readonly Speech speech
    cdef public object problem, last_scanner
    cdef readonly long in_flight
    cdef public long life, strikes
    cdef public bint suspect
    cdef public double closes_idle_after, served_at
    cdef double _idle_timeout
    cdef list _open
    cdef dict _idle, _posts
    cdef object _http, _sweep, _budget
    cpdef void start(self, Exchange exchange, Speech speech=*)
    @cython.locals(connection=Connection, idle=list, pool=str)
    cdef void _transmit(self, Exchange exchange, Message message, Speech speech)
    @cython.locals(idle=list)
    cpdef void _done(self, Connection connection, Exchange exchange, object outcome)
    cpdef void _end(self, Exchange exchange, object outcome)
    cdef object _limits_of(self, Exchange exchange)
    cdef bint _usable(self, Connection connection, double now) except -1
