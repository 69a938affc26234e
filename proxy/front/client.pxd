cimport cython

from ..calls.router cimport Router
from ..core.routes cimport Routes
from ..net.link cimport Link
from ..wire.codec cimport Codec
from ..wire.framing cimport Splitter
from ..wire.message cimport Message

cdef int CALL, ONEWAY
cdef Py_ssize_t SMALL, UNCOUNTED

@cython.final
cdef class Client(Link):
    cdef object _door, _caller, _account, _respond
    cdef Codec _codec
    cdef Router _router
    cdef Routes _routes
    cdef Splitter _splitter
    cdef Py_ssize_t _serving, _pipeline
    cdef bint _framed, _reading, _draining, _ending, _refused, _advancing, _counted
    cpdef void _advance(self)
    cdef void _serve(self, Message call)
    cpdef void _reply(self, Message call, object outcome)
    cdef void _send(self, Message call, Message reply)
    @cython.locals(waiting=bint, more=bint, held=Py_ssize_t)
    cdef void _settle(self)
    cdef void _set_reading(self, bint reading)
