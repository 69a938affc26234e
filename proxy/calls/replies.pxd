cimport cython

from palpatine.cache.entry cimport Entry
from palpatine.cache.store cimport Cache

from ..net.clock cimport clock
from ..core.metrics cimport Histogram
from ..core.routes cimport Route
from ..upstream.exchange cimport Exchange
from ..wire.message cimport Message
from .request cimport Request

cdef int HIT, PREFETCH_HIT

@cython.final
cdef class Replies:
    cdef readonly object engine, metrics
    cdef readonly Cache cache
    cdef readonly Histogram seconds
    cdef readonly bint taps
    cdef object _audit, _budget
    cdef long long _until_audit
    @cython.locals(outcome=int)
    cpdef int use(self, Route route, bytes row, bytes body, Entry entry) except -1

@cython.final
cdef class Bypass(Exchange):
    cdef Replies _replies
    cdef Request _request
    cdef bytes _table
    cdef long _rows
    cdef object _cause, _keys
    cdef void _count(self, bint confirmed)
