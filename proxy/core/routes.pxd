cimport cython

from palpatine.cache.coherence cimport Rule
from palpatine.cache.entry cimport Entry
from palpatine.cache.spans cimport Span, Spans
from palpatine.cache.store cimport Cache
from palpatine.cache.table cimport Fill, Table

from ..wire.projection cimport Projection
from .account cimport SizeEstimate, SpeculationAccount
from .expiry cimport Expiry
from .widening cimport Widening

cdef class Routes

cdef Py_ssize_t _WRITES_REMEMBERED

@cython.final
cdef class RecentWrites:
    cdef list _hashes
    cdef void add(self, Py_ssize_t key)
    cdef bint has(self, Py_ssize_t key) except -1

@cython.final
cdef class TableState:
    cdef readonly bytes name
    cdef readonly Table rows
    cdef public list counts, rules
    cdef readonly dict causes
    cdef readonly Expiry expiry
    cdef readonly object metrics
    cdef public bytes missed
    cdef readonly SpeculationAccount account
    cdef bint _confirmed
    cdef public Widening widening
    cdef public double used
    cdef public object inquiry
    cdef RecentWrites _written
    cdef dict _statistics
    cpdef void note_write(self, bytes row)
    cpdef bint was_written(self, bytes row) except -1
    cpdef void confirm(self)

cdef class Route:
    cdef readonly Routes routes
    cdef readonly TableState state
    cdef readonly Table rows
    cdef readonly Rule rule
    cdef readonly SpeculationAccount account
    cdef readonly SizeEstimate size
    cdef readonly Cache cache
    cdef readonly str key
    cdef readonly bytes prefix
    cdef readonly double max_age
    cdef readonly object shape, settings, heuristic, sampler, statistics
    cdef readonly Py_ssize_t max_row
    cdef readonly Projection projection
    cdef readonly dict wider
    cdef readonly bint named, hazardous
    cdef public Widening widening
    cpdef bint serves(self, Entry entry, double now) except -1
    cpdef Entry fresh(self, bytes row, double now)
    cpdef bint shut(self, double now) except -1
    cpdef bint bypasses(self, bytes row, double now) except -1
    cpdef bint awaits(self, Fill fill, double now) except -1
    cpdef Fill joinable(self, bytes row, double now)

@cython.final
cdef class Routes:
    cdef readonly object codec
    cdef public object settings, identity
    cdef readonly Cache cache
    cdef readonly dict templates
    cdef object _build, _templates, _routes, _turned_away, __weakref__
    cdef dict _by_prefix
    cpdef Route find(self, bytes prefix)
    cpdef list keys_for(self, list items)
