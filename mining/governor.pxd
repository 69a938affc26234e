cimport cython

from .sources cimport Source
from .streams cimport Stream

ctypedef Py_ssize_t i64

cdef i64 _TRIALS, _SOON, _SOON_ON_HOST, _SAMPLE, _NEEDLESS
cdef double _MEMORY, _KNOWN, _SILENT, _HIGHEST_BAR, _FAR, _OVERTAKEN
cdef double _CROWDED, _PACKED

@cython.final
cdef class _Tally:
    cdef readonly i64 sent, used

@cython.final
cdef class _Count:
    cdef i64 reads

@cython.final
cdef class _Trial:
    cdef i64 key, owner, due, began
    cdef Source source
    cdef _Tally tally

@cython.final
cdef class Governor:
    cdef readonly object sources, withheld
    cdef object _tallies
    cdef list _trials, _host_reads
    cdef double _overtaken, _lost, _precision
    cdef i64 _all_reads
    cdef int _connection, _host, _anyone

    @cython.locals(needless=bint)
    cpdef bint heeds(self, Source source, bint hit, double price) except -1
    cpdef double caution(self, Source source, int level) except? -1
    @cython.locals(running=bint, memory=double)
    cpdef bint admit(
        self, Source source, i64 key, int level, bytes origin, Stream stream, str veto
    ) except -1
    @cython.locals(host=_Count)
    cpdef void read(self, Stream stream) except *
    @cython.locals(scope=int, trial=_Trial, source=Source, tally=_Tally, soon=bint, crowded_out=bint)
    cpdef void needed(self, i64 key, Stream stream, bint missed, bint joined) except *
    cdef bint _silent(self, Source source, double price) except -1
    @cython.locals(bar=double, crowded=bint)
    cdef str _objection(self, Source source, int level, str veto)
    @cython.locals(host=i64)
    cdef i64 _owner(self, int scope, Stream stream) except? -1
    @cython.locals(host=_Count)
    cdef i64 _reads(self, int scope, Stream stream) except -1
    cdef i64 _place(self, i64 key, i64 owner) except -1
    @cython.locals(trial=_Trial)
    cdef _Trial _trial(self, i64 key, i64 owner)
    @cython.locals(tally=_Tally)
    cdef _Tally _tally(self, bytes origin)
