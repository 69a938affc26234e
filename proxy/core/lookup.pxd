cimport cython

from palpatine.cache.entry cimport Entry
from palpatine.cache.table cimport Fill

from .routes cimport Route

@cython.final
cdef class Lookup:
    cdef readonly Entry entry
    cdef readonly Route source
    cdef readonly str cause
    cdef readonly bint widens
    cpdef bytes cached(self, Route route, bytes row, double now)
    @cython.locals(fill=Fill)
    cpdef Fill under_way(self, Route route, bytes row, double now)
    cpdef Route to_fetch(self, Route route)
    @cython.locals(source=Route)
    cdef bytes _narrowed(self, Route route, bytes row, double now)
    @cython.locals(source=Route)
    cdef bytes _scanned(self, Route route, bytes row, double now)

cpdef str cause_of_miss(Route route, bytes row, Entry entry)
cpdef bytes narrow(Route route, Route source, bytes body)
@cython.locals(other=Route)
cdef Route _wider(Route route, str shape)
