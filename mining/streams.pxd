cdef class Stream:
    cdef readonly long long number
    cdef readonly unsigned int host
    cdef readonly object label
    cdef public long long reads
    cdef public bytes item
    cdef public double last_read
    cdef unsigned int key, pair
    cdef public list contexts
