cimport cython

from ..net.clock cimport clock
from ..core.metrics cimport Histogram
from ..core.routes cimport Routes
from ..feed.stream cimport ChangeStream
from ..upstream.exchange cimport Exchange
from ..wire.message cimport Message
from .request cimport Request

@cython.final
cdef class Writes:
    cdef readonly object engine, gateways, predictor, tables
    cdef readonly ChangeStream changes
    cdef readonly Histogram seconds
    cdef readonly bint taps
    cpdef void serve(self, Request request, object method, Routes routes)

@cython.final
cdef class Write(Exchange):
    cdef Writes _writes
    cdef Request _request
    cdef Routes _routes
    cdef bint _deferred
    cdef list _written, _rereads
