from . cimport uptime

cdef object _virtual
cpdef double clock() except? -1
