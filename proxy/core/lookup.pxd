cimport cython

from palpatine.cache.entry cimport Entry
from palpatine.cache.table cimport Fill

from .routes cimport Route
from .speculation cimport keeps

cdef double _CALL_SECONDS, _ROW_SECONDS, _FORGETTING, SMALL

@cython.final
cdef class Lookup:
    cdef readonly Entry entry
    cdef readonly Route source
    cdef readonly str cause
    cdef readonly bint widens
    cpdef bytes cached(self, Route route, bytes row, long rows, double now)
    @cython.locals(fill=Fill, source=Route, size=double)
    cpdef Fill under_way(self, Route route, bytes row, long rows, double now)
    @cython.locals(wide=Route, size=double)
    cpdef Route to_fetch(self, Route route, long rows, double now)
    @cython.locals(source=Route)
    cdef bytes _narrowed(self, Route route, bytes row, long count, double now)
    @cython.locals(source=Route)
    cdef bytes _scanned(self, Route route, bytes row, long count, double now)

cpdef str cause_of_miss(Route route, bytes row, Entry entry)
cpdef bytes narrow(Route route, Route source, bytes body)
@cython.locals(asking=double)
cdef bint _worth_cutting(Route route, double size, long rows) except -1
@cython.locals(other=Route)
cdef Route _wider(Route route, str shape)
