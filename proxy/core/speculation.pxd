cimport cython

from palpatine.cache.table cimport Fill, Table

from .routes cimport Route

cdef int ASKED, REFRESH, WARM
cdef Py_ssize_t _MAX_KEY
cdef double MAX_ROW, _MOSTLY

cpdef bint lacks(Route route, bytes row, double now) except -1
cpdef bint keeps(Route route) except -1
@cython.locals(fill=Fill)
cpdef Fill begin(Route route, bytes row, int kind, bint prefetch, double now)
cpdef void settle(Route route, Fill fill, Py_ssize_t size, bint kept) except *
