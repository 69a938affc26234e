cimport cython

from palpatine.cache.table cimport Fill

from ..net.clock cimport clock
from ..core.account cimport largest_reply
from ..core.lookup cimport Lookup, narrow
from ..core.predictor cimport Predictor
from ..core.routes cimport Route, TableState
from ..wire.message cimport Message
from .fetcher cimport Fetch, Fetcher, Waiter
from .replies cimport Replies
from .request cimport Request

cdef Py_ssize_t SMALL, MAX_MERGED_ROWS, MAX_MERGED_BYTES
cdef object CLIENT
cdef int JOINED, MISS, BYPASS
cdef class Read
cdef class Miss

@cython.final
cdef class Waits:
    cdef readonly Fetcher fetcher
    cdef readonly Predictor predictor
    cdef readonly Replies replies
    cdef readonly Lookup lookup
    cdef object _impatient, _sweep

@cython.final
cdef class Want(Waiter):
    cdef readonly Read read
    cdef public Route route, source
    cdef public bytes row, body, whole
    cdef public int outcome
    cdef public str cause
    cdef public bint widens

@cython.final
cdef class Read:
    cdef readonly Waits waits
    cdef readonly Request request
    cdef readonly list wants
    cdef list _own
    cdef Py_ssize_t _missing
    cdef bint _many, _widens, _speculative, _forwarded
    cpdef Want miss(self, Route route, bytes row)
    @cython.locals(fill=Fill, want=Want, route=Route, missing=list)
    cdef void _join(self)
    cpdef bint waiting(self) except -1
    @cython.locals(first=Route, want=Want, route=Route)
    cpdef void start(self)
    @cython.locals(first=Route, wide=Route, route=Route, want=Want)
    cdef list _take_tokens(self)
    @cython.locals(want=Want)
    cdef void _observe(self, list wants)
    @cython.locals(first=Want, verbatim=bint, added=bint, miss=Miss)
    cdef void _send(self, list batch, list riders)
    @cython.locals(at=Py_ssize_t, now=double, fill=Fill)
    cpdef void landed(self, Miss miss, Message reply, list bodies)
    cdef void _weigh(self, Want want, Message reply, bytes body)
    cpdef void settle(self, bint found, object failure)
    @cython.locals(want=Want)
    cdef void _assemble(self)
    @cython.locals(reply=Message)
    cpdef void finish(self, object outcome)
    @cython.locals(want=Want, wants=list, state=TableState)
    cdef void _note(self, Py_ssize_t size)

cdef class Miss(Fetch):
    cdef Read _read

cdef bint _one_route(list batch) except -1
