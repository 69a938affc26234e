cimport cython

from .message cimport Message

cdef Py_ssize_t SMALL

cpdef bytes point_template(Message call)
@cython.locals(at=Py_ssize_t, last=Py_ssize_t)
cpdef list batch_templates(Message call)
cpdef bytes marked(Message message, Py_ssize_t at)
