cimport cython

from palpatine.cache.entry cimport Entry
from palpatine.cache.store cimport Cache
from palpatine.mining cimport checksum
from palpatine.mining.governor cimport Governor
from palpatine.mining.heuristics.base cimport Heuristic
from palpatine.mining.streams cimport Stream

from .cells cimport Sampler
from .dispatcher cimport Dispatcher
from .routes cimport Route, Routes, TableState

cdef Py_ssize_t _LOG_BATCH, _MAX_DECODED, _MAX_CHAIN

@cython.final
cdef class Predictor:
    cdef readonly Cache cache
    cdef readonly Governor governor
    cdef readonly list log
    cdef readonly object advice, settings
    cdef object _engine
    cdef Dispatcher _dispatcher
    cdef long long _used
    cdef int _hit, _joined, _miss
    cdef double _session_gap
    cdef bint _cell_values

    cpdef list riders(self, Route route, double now)
    @cython.locals(item=bytes)
    cdef unsigned int _note(
        self, Stream stream, Route route, bytes row, int outcome, double now
    ) except? 0
    @cython.locals(heuristic=Heuristic)
    cpdef void observe(
        self, Stream stream, Route route, bytes row, int outcome, double now, bint more=*
    )
    @cython.locals(heuristic=Heuristic, sampler=Sampler, sample=bint, follow=bint)
    cpdef void replied(
        self, Stream stream, Route route, bytes row, bytes body, double now, int depth=*
    )
    @cython.locals(entry=Entry, heuristic=Heuristic, entries=list, predictions=list)
    cpdef list rereads(self, TableState state, rows)
