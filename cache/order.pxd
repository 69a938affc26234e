# Inline only: the .py file beside this one is its stand-in, and is not compiled.
from libc.string cimport memcmp

cdef inline bint before(bytes one, bytes other) except -1:
    cdef Py_ssize_t ours = len(one), theirs = len(other)
    cdef int order = memcmp(<const char *>one, <const char *>other, min(ours, theirs))
    return order < 0 or (order == 0 and ours < theirs)
