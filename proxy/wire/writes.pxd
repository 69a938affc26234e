cimport cython

from .message cimport Message
from .reader cimport Reader
from .templates cimport marked

@cython.locals(_=Py_ssize_t)
cdef object _cell_ttl(Message call, Py_ssize_t start)
