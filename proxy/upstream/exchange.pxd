from ..wire.message cimport Message

cdef class Exchange:
    cdef public Message message
    cdef readonly str pool
    cdef readonly bint repeatable
    cdef readonly object identity
    cdef public object gateway, report
    cdef public bint pinned
    cdef public double timeout, queued, sent, deadline
    cdef public list tried
    cdef void load(self, Message message, str pool, bint repeatable, object identity)
    cpdef void end(self, object outcome)
    cpdef void answered(self, Message reply)
    cpdef void failed(self, object error)
