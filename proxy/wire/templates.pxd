cimport cython

from .message cimport Message
from .writer cimport scratch

cdef Py_ssize_t SMALL

cpdef bytes point_template(Message call)
@cython.locals(at=Py_ssize_t, last=Py_ssize_t)
cpdef list batch_templates(Message call)
cdef bytes _without(Message call, Py_ssize_t start, Py_ssize_t end)
cpdef bytes marked(Message message, Py_ssize_t at)
