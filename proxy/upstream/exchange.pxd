from ..core.latency cimport Latency
from ..wire.message cimport Message

cdef class Exchange:
    cdef public Message message, refusal
    cdef readonly str pool
    cdef readonly bytes table
    cdef readonly bint repeatable
    cdef readonly object identity, caller
    cdef public object gateway, report
    cdef public Latency latency
    cdef public str group
    cdef public long rows
    cdef public Py_ssize_t max_reply
    cdef public bint pinned, late, abandoned
    cdef public double timeout, queued, sent, deadline, size
    cdef public list tried, members
    cpdef void load(
        self, Message message, str pool, bint repeatable, object identity, bytes table=*,
        object caller=*
    )
    cpdef bint wanted(self) except -1
    cpdef Exchange merge(self, list members)
    cpdef void overdue(self)
    cpdef void end(self, object outcome)
    cpdef void answered(self, Message reply)
    cpdef void failed(self, object error)
