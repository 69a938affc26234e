cimport cython

from .entry cimport Entry, Index

cdef int REFRESHED

@cython.final
cdef class Walk:
    cdef readonly long laps
    cdef Py_ssize_t _at
    @cython.locals(entry=Entry, at=Py_ssize_t, stop=Py_ssize_t)
    cpdef list step(self, Index index, Py_ssize_t buckets)

@cython.locals(entry=Entry)
cpdef list aging(list entries, double now, double max_age)
