cimport cython

cdef Py_ssize_t _PIECE, _ITEM_OVERHEAD

@cython.final
cdef class Window:
    cdef public Py_ssize_t max_reads, max_bytes
    cdef readonly Py_ssize_t reads
    cdef readonly object sessions
    cdef Py_ssize_t _bytes
    cdef dict _open
    @cython.locals(at=Py_ssize_t, count=Py_ssize_t, longest=Py_ssize_t)
    cpdef Py_ssize_t extend(self, list reads) except -1
    @cython.locals(session=list, oldest=list, each=bytes)
    cpdef void add(self, stream, bytes item) except *
