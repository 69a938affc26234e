# Inline only: the .py file beside this one is its stand-in, and is not compiled.
from libc.string cimport memcmp, memcpy

cdef inline bytes cut(const unsigned char *data, Py_ssize_t start, Py_ssize_t end):
    return (<const char *>data)[start:end]

cdef inline void copy(
    unsigned char *target, Py_ssize_t at, const unsigned char *data, Py_ssize_t start, Py_ssize_t end
) noexcept:
    memcpy(target + at, data + start, end - start)

cdef inline bint same(const unsigned char *data, Py_ssize_t start, Py_ssize_t end, bytes other) noexcept:
    return len(other) == end - start and not memcmp(data + start, <const char *>other, end - start)
