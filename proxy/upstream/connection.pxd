cimport cython

from ..net.clock cimport clock
from ..net.link cimport Link
from ..wire.codec cimport Codec
from ..wire.framing cimport Splitter
from ..wire.message cimport Message
from .exchange cimport Exchange

cdef int REPLY, EXCEPTION
cdef Py_ssize_t SMALL, UNCOUNTED

@cython.final
cdef class Connection(Link):
    cdef readonly object dialect
    cdef public double idle_since
    cdef readonly str pool
    cdef readonly Exchange exchange
    cdef readonly Splitter splitter
    cdef Codec _codec
    cdef object _address, _done, _dropped, _account
    cdef bytes _sequence
    cdef long _calls
    cdef bint _framed, _greeted, _paused, _counted
    cpdef void start(self, Exchange exchange, Message message)
    @cython.locals(reply=Message, busy=bint, paused=bint)
    cpdef void _advance(self)
    cdef Message _next(self, Message call)
    cdef void _finish(self, object outcome)
