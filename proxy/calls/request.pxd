cimport cython

from ..net.clock cimport clock
from ..core.metrics cimport Histogram
from ..upstream.exchange cimport Exchange
from ..wire.message cimport Message

@cython.final
@cython.freelist(64)
cdef class Request:
    cdef readonly Message call
    cdef readonly object caller
    cdef readonly double started
    cdef readonly bint over
    cdef object _respond
    cdef void _begin(self, Message call, object caller, object respond)
    cpdef void finish(self, object outcome, Histogram seconds)

@cython.locals(request=Request)
cpdef Request request_of(Message call, object caller, object respond)

@cython.final
cdef class Forward(Exchange):
    cdef object _account, _done
