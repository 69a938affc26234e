cimport cython

from .codec cimport Codec
from .reader cimport Reader
from .writer cimport Writer

cdef int BOOL, FALSE, LIST, MAP, SET, STOP, STRUCT, TRUE

@cython.locals(length=Py_ssize_t, _=Py_ssize_t, field_id=int)
cpdef object read(Reader reader, int kind)
@cython.locals(last_id=int, field_id=int)
cpdef void write(Writer writer, object value, int kind)
