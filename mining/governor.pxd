cimport cython

from .load cimport Load
from .sources cimport Source
from .streams cimport Stream

ctypedef Py_ssize_t i64

cdef i64 _TRIALS, _SOON, _SOON_ON_HOST, _SAMPLE, _NEEDLESS
cdef double _SAVINGS, _MEMORY, _KNOWN, _SILENT, _SURE, _SHARED, _ALONE, _FAR, _OVERTAKEN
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
cdef class Governor(Load):
    cdef readonly object sources, withheld
    cdef object _tallies
    cdef list _trials, _host_reads
    cdef double _credit, _overtaken, _lost, _precision, _budget
    cdef i64 _all_reads
    cdef int _connection, _host, _anyone

    @cython.locals(needless=bint)
    cpdef bint heeds(self, Source source, bint hit) except -1
    cpdef bint could_ride(self, Source source) except -1
    cpdef bint pays_for_call(self, Source source) except -1
    @cython.locals(running=bint, memory=double)
    cpdef bint admit(
        self, Source source, i64 key, int level, bytes origin, Stream stream, double now
    ) except -1
    cpdef void refund(self, i64 rows) noexcept
    @cython.locals(host=_Count)
    cpdef void read(self, Stream stream) except *
    @cython.locals(scope=int, trial=_Trial, source=Source, tally=_Tally, soon=bint, crowded_out=bint)
    cpdef void needed(self, i64 key, Stream stream, bint missed, bint joined) except *
    @cython.locals(bar=double)
    cdef bint _silent(self, Source source) except -1
    @cython.locals(chance=double, bar=double, far=double)
    cdef str _objection(self, Source source, int level, double now)
    @cython.locals(host=i64)
    cdef i64 _owner(self, int scope, Stream stream) except? -1
    @cython.locals(host=_Count)
    cdef i64 _reads(self, int scope, Stream stream) except -1
    cdef i64 _place(self, i64 key, i64 owner) except -1
    @cython.locals(trial=_Trial)
    cdef _Trial _trial(self, i64 key, i64 owner)
    @cython.locals(tally=_Tally)
    cdef _Tally _tally(self, bytes origin)
