cimport cython

from .protocol cimport Header

cdef double _DRIFT

@cython.final
cdef class Sender:
    cdef readonly bytes name
    cdef public long long sequence
    cdef public double offset, heard, through, listed
    cdef public frozenset roster
    cdef public bint gone

@cython.final
cdef class Watch:
    cdef public object lease, own, problem, lost, missing
    cdef public double timeout, peer_timeout
    cdef public bint needs_servers
    cdef readonly dict senders
    cdef readonly long breaks, arrivals
    cdef double _not_before
    cdef frozenset _roster
    @cython.locals(sender=Sender, drifted=double)
    cpdef Sender begin(self, Header header, double now)
    cpdef void end(self, Sender sender, Header header)
