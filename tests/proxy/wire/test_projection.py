"""Narrowing a reply. That real gateways write these very bytes is shown in tests/hbase."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from palpatine.proxy.wire.codec import (
    BINARY,
    BOOL,
    COMPACT,
    DOUBLE,
    I32,
    I64,
    LIST,
    MAP,
    STRING,
    STRUCT,
)
from palpatine.proxy.wire.message import SMALL
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2
from palpatine.proxy.wire.projection import families_of, projection_of
from palpatine.proxy.wire.shapes import VERSIONS, shape_of
from palpatine.proxy.wire.values import encode
from palpatine.proxy.wire.views import View

FORMS = [(THRIFT1, "row"), (THRIFT1, "cells"), (THRIFT2, "row"), (THRIFT2, "exists")]
COLUMNS = [(family, qualifier) for family in (b"f", b"g") for qualifier in (b"", b"a", b"b:c")]
A, B = (b"f", b"a"), (b"g", b"a")


def projection(service, form, columns, codec=BINARY, options=None):
    return projection_of(shape_of(service, codec, str(View(form, columns, options or {}))))


def reply(service, form, cells, codec=BINARY):
    """What a gateway answers when it finds these cells."""
    if form == "exists":
        return encode(codec, {0: (BOOL, bool(cells))})
    if service is THRIFT2:
        values = [
            {1: (STRING, f), 2: (STRING, q), 3: (STRING, f + q), 4: (I64, 7)} for f, q in cells
        ]
        result = {2: (LIST, (STRUCT, values)), 3: (BOOL, False), 4: (BOOL, False)}
        return encode(codec, {0: (STRUCT, {1: (STRING, b"r"), **result} if cells else result)})
    pairs = [(f + b":" + q, {1: (STRING, f + q), 2: (I64, 7)}) for f, q in cells]
    rows = [{1: (STRING, b"r"), 2: (MAP, (STRING, STRUCT, pairs))}] if cells else []
    return encode(codec, {0: (LIST, (STRUCT, [c for _, c in pairs] if form == "cells" else rows))})


@given(
    st.sampled_from(FORMS),
    st.sampled_from([BINARY, COMPACT]),
    st.sets(st.sampled_from(COLUMNS)).map(sorted),
    st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=3),
)
def test_a_cut_reply_is_the_reply_to_the_narrower_read(kind, codec, stored, asked):
    service, form = kind
    asked = asked[:1] if form == "cells" else asked
    narrow, whole = projection(service, form, asked, codec), reply(service, "row", stored, codec)
    right = reply(service, form, [cell for cell in stored if cell in asked], codec)
    assert narrow.cut(whole, families_of(COLUMNS)) == right
    # A whole row does not show whether the table has a family that the row lacks.
    proven = {family for family, _ in asked} <= {family for family, _ in stored}
    assert narrow.cut(whole, {}) == (right if proven else None)


@pytest.mark.parametrize(
    ("asked", "held", "within"),
    [
        ([A], [], True),
        ([], [], True),
        ([], [A], False),
        ([A], [A, B], True),
        ([A, B], [A], False),
        ([A], [(b"f", None)], True),
        ([(b"f", None)], [A], False),
        ([(b"f", None), A], [A], True),
        ([A, (b"f", None)], [A], False),
    ],
)
def test_which_reads_hold_another(asked, held, within):
    assert projection(THRIFT1, "row", asked).within(families_of(held)) is within


def test_a_family_or_an_empty_list_takes_all_of_its_cells():
    whole = reply(THRIFT2, "row", [A, B])
    assert projection(THRIFT2, "row", [(b"g", None)]).cut(whole, {}) == reply(THRIFT2, "row", [B])
    assert projection(THRIFT2, "exists", []).cut(whole, {}) == reply(THRIFT2, "exists", [A])


@pytest.mark.parametrize("service", [THRIFT1, THRIFT2])
@pytest.mark.parametrize("codec", [BINARY, COMPACT])
def test_columns_are_found_in_a_wide_row_whose_names_end_alike(service, codec):
    stored = [(family, b"%03d-suffix" % n) for family in (b"f", b"ff", b"g") for n in range(300)]
    asked = stored[:2] + stored[150:450:7] + stored[-1:]
    narrow = projection(service, "row", [*asked, (b"f", b"999-suffix")], codec)
    whole = reply(service, "row", stored, codec)
    assert narrow.cut(whole, {}) == reply(service, "row", asked, codec)
    assert narrow.cost(len(whole)) > 10 * narrow.cost(100) > 0


@pytest.mark.parametrize("codec", [BINARY, COMPACT])
def test_a_cell_keeps_fields_that_are_not_known(codec):
    cell = {3: (I32, 1), 5: (STRING, b"tags"), 6: (DOUBLE, 0.5), 7: (BOOL, True), 9: (I64, 1)}
    row = {1: (STRING, b"r"), 2: (MAP, (STRING, STRUCT, [(b"f:a", cell)]))}
    whole = encode(codec, {0: (LIST, (STRUCT, [row]))})
    assert projection(THRIFT1, "row", [A], codec).cut(whole, {}) == whole
    cell[10] = LIST, (I32, [1])
    nested = encode(codec, {0: (LIST, (STRUCT, [row]))})
    assert projection(THRIFT1, "row", [A], codec).cut(nested, {}) is None


def test_a_compact_struct_ends_at_any_header_with_no_type():
    whole = reply(THRIFT1, "row", [A], COMPACT)
    odd = whole[:-3] + b"\x10" + whole[-2:]
    assert projection(THRIFT1, "row", [A], COMPACT).cut(odd, {}) == odd


def test_a_family_that_comes_twice_does_not_stand_for_another():
    whole = reply(THRIFT1, "row", [A, (b"h", b"a"), (b"f", b"b")])
    assert projection(THRIFT1, "row", [A, B]).cut(whole, {}) is None


def test_reads_with_options_are_never_cut():
    assert projection(THRIFT1, "cells", [A], options={VERSIONS: (I32, 2)}) is None
    assert projection(THRIFT1, "cells", [(b"f", None)]) is None
    assert projection(THRIFT2, "row", [A], options={5: (I32, 2)}) is None


@pytest.mark.parametrize(
    "body",
    [
        encode(BINARY, {0: (LIST, (STRUCT, [{1: (STRING, b"r"), 3: (LIST, (STRUCT, []))}]))}),
        encode(BINARY, {0: (LIST, (I32, [1]))}),
        reply(THRIFT1, "row", [A]) + b"\0",
        reply(THRIFT1, "row", [A])[:-3],
        reply(THRIFT1, "row", [(b"f", bytes(SMALL))]),
    ],
    ids=["sorted columns", "other types", "too long", "cut short", "large"],
)
def test_a_reply_that_is_not_understood_is_not_cut(body):
    assert projection(THRIFT1, "row", [A]).cut(body, families_of([A])) is None
