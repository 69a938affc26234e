cimport cython

from ..net.clock cimport clock
from ..core.metrics cimport Histogram
from ..core.routes cimport Routes
from ..wire.message cimport Message
from .reads cimport Reads
from .request cimport Request, request_of
from .writes cimport Writes

cdef int MISTYPED
cdef object Read, RowWrite

@cython.final
cdef class Router:
    cdef readonly object engine, budget, gateways, schemas, fetcher, prefetches, predictor
    cdef readonly object changes, quarantine, scanners
    cdef readonly dict layouts
    cdef public long calls
    cdef Reads _reads
    cdef Writes _writes
    cdef Histogram _other_seconds
    cdef object _tables, _peers, _mismatches
    cdef object _service
    cdef void _dispatch(self, Request request, object method, Routes routes)
    cpdef void start(self, Message call, object caller, Routes routes, object respond)
