cimport cython

from ..core.metrics cimport Histogram
from ..core.routes cimport Routes
from ..wire.message cimport Message
from .reads cimport Reads
from .request cimport Request
from .writes cimport Writes

cdef int MISTYPED

@cython.final
cdef class Router:
    cdef readonly object engine, budget, gateways, schemas, fetcher, prefetches, predictor
    cdef readonly object quarantine, outside, scanners
    cdef readonly dict layouts
    cdef public long calls
    cdef Reads _reads
    cdef Writes _writes
    cdef Histogram _other_seconds
    cdef object _tables, _peers, _mismatches
    cdef dict _methods
    @cython.locals(request=Request)
    cpdef void start(self, Message call, object caller, Routes routes, object respond)
