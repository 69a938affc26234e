cimport cython

from .latency cimport Latency

cdef double _OVERHEAD, _RISING, _FALLING, _BYTE_SECONDS, _SATURATED
cdef double _SAVED_ROWS, _SAVED_BYTES, _OVERDRAFT, _ROW_PRICE, _SURE
cdef long _READS_A_USE, _SAVED_READS, _RUN, _SAMPLED

@cython.final
cdef class SizeEstimate:
    cdef public double bytes, rows, kept
    cdef readonly bint known
    @cython.locals(memory=double)
    cpdef void observe(self, double size, bint kept, double rows=*) except *

@cython.final
cdef class Allowance:
    cdef public double budget
    cdef readonly double borrowed, pressure
    cdef double _cpu

@cython.final
cdef class SpeculationAccount:
    cdef public list counts
    cdef readonly Latency latency
    cdef readonly double rows, bytes
    cdef readonly long long reserved
    cdef Allowance _allowance
    cdef double _paused_until
    cdef long _paid_reads, _reads
    cpdef void delivered(self, long long size) except *
    cpdef void received(self, long long size) except *
    cpdef void needed(self, long rows) except *
    cpdef void used(self, double rows) except *
    cpdef void spend(self, double rows) except *
    cpdef void reserve(self, long long size) except *
    @cython.locals(at=Py_ssize_t, counts=list)
    cpdef void settle(self, int kind, long long reserved, long calls, long rows, long long size) except *
    cpdef double funds(self) except? -1
    cpdef double pressure(self, double now) except? -1
    cpdef bint saturated(self, double now) except -1
    cpdef bint predicts(self, double now) except -1
    @cython.locals(row=double, cost=double, saved=double)
    cpdef double price(self, double size, bint alone, double now) except? -1
    cpdef str objection(
        self, double chance, double caution, double rows, double size, bint alone, double now
    )
    @cython.locals(worth=double, affordable=bint)
    cpdef bint widens(self, double chance, double extra, long rows, double now) except -1
    @cython.locals(before=double, borrowed=double)
    cdef void _change(self, double size) except *

cpdef long long largest_reply(double estimate) except -1
