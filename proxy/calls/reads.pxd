cimport cython

from ..core.metrics cimport Histogram
from ..core.routes cimport Route, Routes
from ..net.clock cimport clock
from ..wire.templates cimport batch_templates, marked, point_template
from .fetcher cimport slice_is_over
from .misses cimport Read, Waits, Want
from .replies cimport Replies
from .request cimport Request

cdef Py_ssize_t SMALL

@cython.final
cdef class Reads:
    cdef object _engine
    cdef Replies _replies
    cdef Waits _waits
    cdef Histogram _hit_seconds
    cdef Py_ssize_t _batch_rows
    cpdef void serve(self, Request request, object method, Routes routes)
    cdef void _serve_point(self, Request request, Route route, bytes row)
    cdef void _serve_batch(self, Request request, list keys)
    @cython.locals(want=Want, route=Route, row=bytes, at=Py_ssize_t, first=Py_ssize_t, now=double)
    cpdef void look_up(self, Read read, list keys, dict missed)
