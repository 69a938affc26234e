from ..model cimport Model
from ..sources cimport Source
from ..streams cimport Stream

cdef class Offers:
    cdef readonly list listed
    cpdef bint heeds(self, Source source) except -1
    cpdef void offer(self, Source source, bytes prefix, bytes row, int level, bytes origin) except *

cdef class Heuristic:
    cdef readonly Model model
    cdef readonly object settings, sources
    cdef readonly dict listed
    cdef readonly bint samples_cells, rereads
    cpdef void predict(
        self, Stream stream, bytes prefix, bytes row, unsigned int key, Offers offers
    )
    cpdef bint reads_cells(self, bytes prefix, bytes row, Offers offers) except -1
