cdef class Model:
    cdef public dict entries
    cdef public long version
    cdef public object size, last_changes
    cdef object _next, _staged, _behind
    cdef bint _whole
