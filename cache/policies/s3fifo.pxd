cimport cython

from ..entry cimport Entry, Queue
from .base cimport Policy

cdef double _SMALL_SHARE
cdef int _HITS_TO_STAY, _MAX_LAPS, _MAX_SEARCH, _WAYS
cdef unsigned long long _LOW

@cython.final
cdef class Ghosts:
    cdef unsigned long long[::1] _slots
    cdef bytearray _live
    cdef readonly Py_ssize_t count
    cdef unsigned long long _turn, _horizon
    cdef Py_ssize_t _bucket(self, unsigned long long key) except -1
    cdef unsigned long long _age(self, unsigned long long slot) noexcept
    cdef bint _forget(self, Py_ssize_t at) except -1
    cpdef bint recall(self, unsigned long long key) except -1
    @cython.locals(turns=cython.ulonglong)
    cpdef void remember(self, unsigned long long key, Py_ssize_t limit)

@cython.locals(key=cython.ulonglong, byte=cython.uchar)
cdef unsigned long long _key(Entry entry) except? 0

cdef class S3Fifo(Policy):
    cdef Queue _small, _large
    cdef readonly Ghosts ghosts
