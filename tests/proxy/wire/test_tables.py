import pytest

from palpatine.proxy.wire.codec import BINARY, CALL, COMPACT, I32, STRING, STRUCT, finish
from palpatine.proxy.wire.message import Message
from palpatine.proxy.wire.methods import THRIFT1
from palpatine.proxy.wire.tables import table_in


@pytest.mark.parametrize("codec", [BINARY, COMPACT])
@pytest.mark.parametrize(
    ("name", "arguments", "table"),
    [
        (b"getRow", {1: (STRING, b"default:t"), 2: (STRING, b"r")}, b"t"),
        (b"increment", {1: (STRUCT, {2: (STRING, b"r"), 1: (STRING, b"ns:t")})}, b"ns:t"),
        (b"getRow", {1: (STRING, b"t" * 9999)}, b"t" * 512),
        (b"scannerClose", {1: (I32, 7)}, b""),
        (b"getTableNames", {}, b""),
    ],
    ids=["first", "marked", "long", "scanner", "none"],
)
def test_a_calls_table_is_found(codec, name, arguments, table):
    call = Message.call(codec, name, arguments)
    finish(call.scan(THRIFT1.layouts[name]))
    assert table_in(call) == table


def test_a_call_that_is_cut_short_has_no_table():
    assert table_in(Message(BINARY, b"getRow", CALL, b"", b"\x0b\0\1\0\0\0\5t")) == b""
