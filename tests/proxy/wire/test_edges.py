"""Places, numbers and types at the edge of what the reader, the writer and the scanner take."""

import pytest

from palpatine.proxy.wire import codec as c
from palpatine.proxy.wire.codec import BINARY, COMPACT, UNLIMITED, WireError, finish
from palpatine.proxy.wire.framing import parse_whole
from palpatine.proxy.wire.message import Message
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2
from palpatine.proxy.wire.reader import Reader
from palpatine.proxy.wire.shapes import shape_of
from palpatine.proxy.wire.views import View
from palpatine.proxy.wire.writer import Writer
from tests.proxy.wire.test_framing import split, whole
from tests.support import call_bytes


@pytest.mark.parametrize(("start", "end"), [(-1, 0), (1, 0), (0, 2)])
def test_nothing_is_copied_from_outside_a_buffer(start, end):
    with pytest.raises(IndexError):
        Message.call(BINARY, b"m", {}).part(start, end)
    with pytest.raises(IndexError):
        Writer(BINARY).span(b"x", start, end)


def test_a_number_that_never_ends_is_refused():
    with pytest.raises(WireError, match="fit in 35 bits"):
        Reader(COMPACT, b"\x80" * 9, 0).varint(35)
    for last in b"\x7f", b"\x8f":
        with pytest.raises(WireError, match="does not fit"):
            split([whole(COMPACT, b"\x15\xff\xff\xff\xff%b\0" % last)])


def test_a_field_id_cannot_grow_past_16_bits():
    with pytest.raises(WireError, match="16 bits"):
        Reader(COMPACT, b"\x15", 0).field(0x7FFF)


def test_values_of_fixed_size_are_passed_over():
    reader = Reader(BINARY, bytes(25), 0)
    for kind, end in (c.BOOL, 1), (c.DOUBLE, 9), (c.UUID, 25):
        reader.skip(kind)
        assert reader.pos == end
    with pytest.raises(WireError, match="no Thrift type"):
        reader.skip(1)


def test_a_name_is_not_taken_for_the_last_one_of_its_length():
    calls = [call_bytes(name, b"t") for name in ("enableTable", "enableTable", "deleteTable")]
    assert [m.name for m in split(calls)] == [b"enableTable", b"enableTable", b"deleteTable"]


def test_a_long_http_body_is_read_in_slices():
    data = bytearray(call_bytes("getRows", b"t", [b"r"] * 100_000, {}))
    assert len(list(parse_whole(data.copy(), UNLIMITED))) > 1
    assert finish(parse_whole(data, UNLIMITED)).name == b"getRows"


def test_no_empty_thrift2_result_is_made_up():
    text = str(View("row", [], {}))
    assert shape_of(THRIFT2, BINARY, text).alone(None) is None
    assert shape_of(THRIFT2, BINARY, text).alone(b"\0") == b"\x0c\0\0\0\0"
    assert shape_of(THRIFT1, BINARY, str(View("cells", [(b"f", b"q")], {}))).alone(b"\0") is None
