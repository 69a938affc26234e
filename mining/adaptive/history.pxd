cimport cython

from .. cimport checksum

ctypedef unsigned int u32
ctypedef Py_ssize_t i64

cdef u32 _TO_GROW_FIRST, _TO_GROW_SECOND
cdef int _PER_ITEM

@cython.final
cdef class Evidence:
    cdef readonly double again, elsewhere, across
    cdef object unrelated

@cython.final
cdef class Kind:
    cdef readonly bytes prefix
    cdef readonly i64 reads
    cdef readonly dict recent
    cdef readonly double successors, repeated, searched, found
    cdef readonly bint orderless
    cdef public i64 judged_at, fruitless, quota
    cdef readonly Evidence evidence

@cython.final
cdef class _Host:
    cdef i64 last, owed

@cython.final
cdef class _Track:
    cdef _Host host
    cdef i64 last, growing, round, owed
    cdef int length
    cdef u32 number, key, pair

@cython.final
cdef class History:
    cdef readonly i64 mask, head, tail, slots, whole
    cdef readonly dict kinds
    cdef public dict sampled
    cdef list waiting, rows, kind_of
    cdef dict _tracks, _hosts
    cdef i64 _room, _round, _used, _near, _wide
    cdef u32 _free
    cdef unsigned long long _scatter
    cdef u32[::1] next_near, next_wide, previous_wide, connection, contexts, earlier
    cdef u32[::1] key, order, item, last, reads, held, due, queued, revised, promising
    cdef u32[::1] _buckets, _chain

    @cython.locals(track=_Track, kind=Kind, key=u32, pair=u32, slot=u32, read=i64, at=i64)
    cpdef void add(self, stream, bytes item, bint hosted) except *
    cpdef u32 find(self, u32 key) except? 0
    cpdef bytes item_of(self, u32 slot)
    cdef double frequency(self, u32 slot) except? -1
    @cython.locals(at=i64, step=u32, slot=u32, distance=int, items=dict)
    cpdef list future(self, i64 read, bint wide)
    @cython.locals(kind=Kind)
    cdef bint _wanted(self, bytes item) except -1
    @cython.locals(host=_Host, kept=bint)
    cdef bint _keeps(self, _Track track, bint wanted) except -1
    cdef i64 _extend(self, u32 key, u32 order, u32 item, i64 at) except -1
    @cython.locals(place=i64)
    cdef void _occur(self, u32 slot, i64 at) except *
    cdef void _queue(self, u32 slot) except *
    @cython.locals(each=i64, order=int)
    cdef void _link(self, _Track track, i64 read) except *
    @cython.locals(each=_Track, host=_Host, track=_Track)
    cdef _Track _open(self, stream, bint hosted)
    cdef i64 _bucket(self, u32 key) noexcept
    cdef u32 _new(self, u32 key, u32 order, u32 item) except 0
    cdef void _name(self, u32 slot, bytes item) except *
    @cython.locals(kind=Kind, each=Kind)
    cdef Kind _kind(self, bytes prefix)
    @cython.locals(at=i64, order=int)
    cdef void _expire(self) except *
    cdef void _release(self, u32 slot) except *

@cython.locals(at=i64, zeros_seen=int)
cdef i64 _prefix_length(bytes item) except -1
