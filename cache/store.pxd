cimport cython

from .coherence cimport Lease
from .entry cimport Entry, Index, Queue
from .policies.base cimport Policy
from .table cimport Fill, Table

cdef Py_ssize_t OVERHEAD, REFRESHED
cdef double _MISS_CURVE, _TAIL, _CLAIM_STEP, _LEAST_CLAIM

@cython.final
cdef class Cache:
    cdef readonly Policy policy
    cdef readonly Queue prefetched
    cdef readonly Py_ssize_t size, count, capacity, prefetch_capacity
    cdef readonly long long used, wasted, used_refreshes, wasted_refreshes
    cdef readonly long long evicted, evicted_prefetches
    cdef readonly Lease lease
    cdef readonly dict tables, spans
    cdef readonly object peers
    cdef object _weigh
    cdef Py_ssize_t _turn, _freeing
    cdef double _claim
    cdef list _flushed, _used
    cdef dict _blocks, _holds
    cpdef Py_ssize_t prefetch_slots(self) except -1
    cpdef bint use(self, Entry entry) except -1
    cpdef void renew(self, Entry entry)
    cpdef void join(self, Fill fill)
    @cython.locals(size=Py_ssize_t, shapes=int, old=Entry)
    cpdef void complete(self, Fill fill, bytes body, double expires=*)
    cpdef void drop(self, Entry entry)
    cpdef void invalidate(self, Table table, bytes row)
    @cython.locals(entry=Entry)
    cpdef void outdate(self, Table table, bytes row, object lenient)
    cpdef void hold(self, bytes name, list rows)
    cpdef void release(self, bytes name, list rows)
    @cython.locals(each=Table)
    cpdef void block(self, bytes name)
    @cython.locals(each=Table)
    cpdef void unblock(self, bytes name)
    @cython.locals(table=Table, holds=dict, row=bytes)
    cdef void _count_holds(self, bytes name, list rows, int step)
    cdef void _note_use(self, Index index)
    cdef Py_ssize_t _weight(self, bytes row, bytes body) except -1
    cdef void _store(self, Table table, Entry entry, Py_ssize_t size, bint prefetch)
    cdef void _replace(self, Entry entry, Fill fill, bytes body, Py_ssize_t size, double expires)
    cdef void _admit(self, Entry entry)
    @cython.locals(index=Index)
    cdef void _free_flushed(self)
    @cython.locals(_=int)
    cdef bint _evict(self, Py_ssize_t size, Py_ssize_t prefetch_size) except -1

cdef void _count(dict counts, bytes key, int step)
