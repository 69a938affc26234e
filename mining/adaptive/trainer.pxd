cimport cython

from .history cimport History

@cython.locals(at=Py_ssize_t, longest=Py_ssize_t)
cdef void _follow(History history, induction, list reads) except *
