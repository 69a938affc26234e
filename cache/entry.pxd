cimport cython

cdef class Queue
cdef class Index

cdef class Entry:
    cdef public bytes row, body
    cdef public str shape
    cdef public double born, expires, score
    cdef public Index index
    cdef public Queue queue
    cdef public Entry older, newer, chain
    cdef public unsigned int size
    cdef public unsigned short behind
    cdef public unsigned char prefetched, reads

@cython.final
cdef class Queue:
    cdef Entry _ends
    cdef readonly Py_ssize_t size, count
    cpdef void push(self, Entry entry)
    cpdef void remove(self, Entry entry)
    cpdef void refresh(self, Entry entry)
    cpdef void resize(self, Entry entry, Py_ssize_t size)
    cpdef Entry oldest(self)

@cython.final
cdef class Index:
    cdef readonly bytes name
    cdef readonly unsigned int seed
    cdef readonly list buckets
    cdef public Py_ssize_t count
    cdef public object census
    cdef public bint used
    cdef public Py_ssize_t unread_refreshes
    cdef Py_ssize_t _mask
    cpdef Entry first(self, bytes row)
    cpdef Entry following(self, Entry entry)
    cpdef void link(self, Entry entry)
    @cython.locals(before=Entry)
    cpdef void unlink(self, Entry entry)
    cdef Py_ssize_t _place(self, bytes row) except -1
    cdef void _insert(self, Entry entry)
    cdef void _spread(self, Py_ssize_t place)
    cdef void _reinsert(self, Entry entry)

cdef object _NOWHERE
cdef Entry _seek(Entry entry, bytes row)
