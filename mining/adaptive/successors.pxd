cimport cython

from .history cimport Evidence, History, Kind, i64, u32

cdef i64 _OCCURRENCES
cdef int _MAX_PREDICTIONS, _PROBE, _APART
cdef double _LEAST_SHARE, _LEAST_SHARE_FAR, _CLEAR, _BETTER, _CROSSING, _SHARED, _USUAL, _PLAIN, _SURPRISE, _SELDOM
cdef object _pack

@cython.final
cdef class Successors:
    cdef History _history
    cdef unsigned long long[::1] _stamp
    cdef unsigned long long _stamps
    cdef u32[::1] _count, _distance, _crossed, _found
    cdef i64 _founds, _lately, _seen, _best, _turn, _near, _wide
    cdef readonly bint across, searched

    @cython.locals(kind=Kind, at=i64, before=i64, evidence=Evidence)
    cpdef void weigh_order(self, u32 slot) except *
    @cython.locals(_=i64)
    cdef bint _follows(self, i64 at, u32 item) except -1
    @cython.locals(kind=Kind, graded=list, wide=list, usual=bint, plain=bint)
    cpdef bytes entry(self, u32 slot)
    cdef bint _worth_searching(self, Kind kind) except -1
    @cython.locals(at=i64, read=i64, place=u32, crossed=u32, step=u32, _=i64)
    cdef void _tally(self, u32 slot, bint wide) except *
    @cython.locals(least=double, reach=double, number=i64, level=int, graded=list)
    cdef list _graded_near(self, u32 slot, bint strict)
    @cython.locals(
        nearest=double, distance=double, reach=double, steps=double, number=i64,
        crosses=bint, shared=bint
    )
    cdef list _graded_wide(self, u32 slot, i64 rival)
    @cython.locals(at=i64, read=i64, kept=i64, allowed=i64, left=double, _=i64)
    cdef bint _only_follows(self, u32 slot, u32 item, double reach) except -1
    cdef bint _beats_chance(self, u32 item, double reach) except -1
    @cython.locals(share=double, chance=double, evidence=double, count=i64)
    cdef bint _surprising(self, u32 item, double reach) except -1
    @cython.locals(count=i64, band=i64, share=i64, grade=i64)
    cdef i64 _ranked(self, u32 slot, i64 number, int level) except -1
    @cython.locals(ranked=i64, grade=i64, urgency=i64, distance=i64, kind=Kind, index=Py_ssize_t)
    cdef bytes _packed(self, list graded, Kind own)
