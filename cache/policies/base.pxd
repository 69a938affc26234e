from ..entry cimport Entry

cdef class Policy:
    cpdef void admit(self, Entry entry)
    cpdef void touch(self, Entry entry)
    cpdef Entry victim(self, Py_ssize_t capacity)
    cpdef void remove(self, Entry entry)
