import pytest
from hypothesis import given
from hypothesis import strategies as st

from palpatine.lab.fuzzing.checks import check_stream
from palpatine.lab.gateway.handler import idl
from palpatine.proxy.wire import codec as c
from palpatine.proxy.wire.codec import BINARY, COMPACT, UNLIMITED, Limits, WireError, finish
from palpatine.proxy.wire.framing import Dialect, Foreign, Splitter, parse_whole, sniff
from palpatine.proxy.wire.layout import BLANK
from palpatine.proxy.wire.message import Message
from palpatine.proxy.wire.values import decode, encode
from tests.support import call_bytes, put, written

OPTIONS = [
    {"framed": framed, **protocol}
    for framed in (False, True)
    for protocol in ({}, {"old": True}, {"compact": True})
]
CALLS = [
    ("getTableNames",),
    ("getRowWithColumnsTs", b"t", b"\x00row", [b"f:a", b"g"], -5, {b"k": b"v"}),
    (
        "mutateRows",
        b"t",
        [idl.BatchMutation(b"r%d" % n, put(b"f:v", b"x" * n)) for n in range(20)],
        {},
    ),
]


def split(pieces, limits=UNLIMITED):
    pieces = list(pieces)
    splitter, found = Splitter(sniff(b"".join(pieces)), limits), []
    for piece in pieces:
        splitter.feed(piece)
        assert splitter.ready() or splitter.next() is None
        while splitter.ready():
            if message := splitter.next():
                found.append(message)
    return found


def whole(codec, body, framed=False):
    return b"".join(
        Dialect(codec, framed).pack(Message(codec, b"m", 1, b"", body), codec.sequence(1))
    )


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("feeding", ["whole", "byte by byte", "run together"])
def test_messages_are_found_however_they_arrive(options, feeding):
    sent = [call_bytes(*call, sequence=1000 * n, **options) for n, call in enumerate(CALLS)]
    stream = b"".join(sent)
    pieces = {"whole": sent, "run together": [stream]}.get(feeding) or [bytes([b]) for b in stream]
    found = split(pieces)
    assert [message.name.decode() for message in found] == [call[0] for call in CALLS]
    if "old" not in options:
        assert [b"".join(sniff(stream).pack(m, m.sequence)) for m in found] == sent


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call[0])
def test_transcoding_gives_what_thriftpy2_would_write(call):
    (binary,), (compact,) = split([call_bytes(*call)]), split([call_bytes(*call, compact=True)])
    assert finish(binary.transcoded(COMPACT)).body == compact.body
    assert finish(compact.transcoded(BINARY)).body == binary.body


SCALARS = {
    c.BOOL: st.booleans(),
    c.BYTE: st.integers(-128, 127),
    c.I16: st.integers(-(2**15), 2**15 - 1),
    c.I32: st.integers(-(2**31), 2**31 - 1),
    c.I64: st.integers(-(2**63), 2**63 - 1),
    c.DOUBLE: st.floats(allow_nan=False),
    c.STRING: st.binary(max_size=200),
    c.UUID: st.binary(min_size=16, max_size=16),
}


@st.composite
def values(draw, kind=c.STRUCT, depth=2):
    if kind in SCALARS:
        return draw(SCALARS[kind])
    kinds = st.sampled_from([*SCALARS, *([c.STRUCT, c.LIST, c.SET, c.MAP] * 2 if depth else [])])
    if kind == c.STRUCT:
        fields = draw(st.dictionaries(st.integers(-3, 40), kinds, max_size=5))
        return {i: (k, draw(values(k, depth - 1))) for i, k in fields.items()}
    key, item = draw(kinds), draw(kinds)
    if kind == c.MAP:
        pairs = st.tuples(values(key, depth - 1), values(item, depth - 1))
        return key, item, draw(st.lists(pairs, min_size=1, max_size=3))
    return item, draw(st.lists(values(item, depth - 1), max_size=3))


@given(values())
def test_any_struct_survives_both_protocols(struct):
    for codec, other in (BINARY, COMPACT), (COMPACT, BINARY):
        (message,) = split(bytes([byte]) for byte in whole(codec, encode(codec, struct)))
        assert message.fields() == struct
        assert decode(other, finish(message.transcoded(other)).buf) == struct


@pytest.mark.parametrize("codec", [BINARY, COMPACT], ids=lambda codec: codec.name)
def test_a_large_message_is_scanned_once_in_slices_and_not_copied(codec):
    body = encode(codec, {1: (c.LIST, (c.STRING, [b"x" * 20] * 30_001))})
    splitter = Splitter(Dialect(codec, False), UNLIMITED)
    splitter.buf = buffer = bytearray(whole(codec, body) + b"next")
    steps = 1
    while (message := splitter.next()) is None:
        steps += 1
    assert steps == 30_004 // c.SLICE + 1
    assert message.buf is buffer
    assert (message.body, message.fields(), splitter.buf) == (body, {}, b"next")
    assert len(list(message.transcoded(BINARY))) >= steps - 1


def nested(codec, kind, depth):
    opening = ("field", kind, 1, 0)
    return written(
        codec, opening, *[opening if kind == c.STRUCT else ("list_header", c.LIST, 1)] * depth
    )


@pytest.mark.parametrize("codec", [BINARY, COMPACT], ids=lambda codec: codec.name)
def test_a_limit_is_enforced_from_the_length_alone(codec):
    huge = (2**31 - 1).to_bytes(4) if codec is BINARY else codec.sequence(2**31 - 1)
    for body, limit in [
        (written(codec, ("field", c.STRING, 1, 0)) + huge, "message"),
        (written(codec, ("field", c.LIST, 1, 0), ("list_header", c.I32, 101)), "container"),
        (written(codec, ("field", c.MAP, 1, 0), ("map_header", c.I32, c.I32, 101)), "container"),
        (nested(codec, c.STRUCT, 9), "nesting"),
        (nested(codec, c.LIST, 9), "nesting"),
    ]:
        with pytest.raises(WireError, match=f"limits.{limit}"):
            split([whole(codec, body)], Limits(1000, 8, 100))
    with pytest.raises(WireError, match=r"limits\.message"):
        split([b"\x7f\0\0\0" + whole(codec, b"")], Limits(1000, 8, 100))


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (b"hello there", "not Thrift"),
        (b"\0\0\0\1m\x63\0\0\0\0\0", "message type"),  # found by the fuzzer
        (b"\x80\x02\0\1\0\0\0\0", "binary Thrift header"),
        (b"\x80\x01\0\1\0\0\1\0", "method name"),
        (b"\x82\x22\0\0\0", "compact Thrift header"),
        (b"\x82\x21\xff\xff\xff\xff\xff\1", "bits"),
        (b"\x82\x21\xff\xff\xff\xff\x7f\1", "bits"),
        (whole(BINARY, b"\x63\0\1"), "no Thrift type"),
        (whole(BINARY, b"\x11\0\1\0"), "no Thrift type"),
        (whole(COMPACT, b"\x1f\0"), "no Thrift type"),
        (whole(COMPACT, b"\x01\xfe\xff\x03\x11\0"), "field id"),
        (whole(BINARY, b"\0extra", framed=True), "frame's length"),
        (b"\0\0\0\1" + whole(BINARY, b"\0"), "frame's length"),
    ],
)
def test_what_is_not_thrift_is_named(stream, cause):
    with pytest.raises(WireError, match=cause):
        split([stream])


def test_other_protocols_are_recognised():
    starts = [b"POST /", b"\x16\x03\x01\x02\x00", b"\x01\0\0\0\x06GSSAPI"]
    assert [sniff(start) for start in starts] == [Foreign.HTTP, Foreign.TLS, Foreign.SASL]
    assert str(sniff(b"\x01\0\0\0\x80")) == "framed binary"


def test_an_http_body_is_exactly_one_message():
    data = whole(COMPACT, encode(COMPACT, {1: (c.LIST, (c.BYTE, [0] * 5000))}))
    assert finish(parse_whole(bytearray(data), UNLIMITED)).codec is COMPACT
    for body, cause in (data[:-1], "cut short"), (data + b"x", "bytes follow"):
        with pytest.raises(WireError, match=cause):
            finish(parse_whole(bytearray(body), UNLIMITED))
    for codec in BINARY, COMPACT:
        with pytest.raises(WireError, match="cut short"):
            finish(Message.reply(codec, encode(codec, {1: (c.DOUBLE, 1)})[:-2]).scan(BLANK))


@given(st.sampled_from(CALLS), st.sampled_from(OPTIONS), st.data())
def test_damaged_calls_pass_the_fuzzers_checks(call, options, data):
    stream = bytearray(call_bytes(*call, **options))
    assert check_stream(bytes(stream)) == 1
    for _ in range(data.draw(st.integers(1, 3))):
        stream[data.draw(st.integers(0, len(stream) - 1))] = data.draw(st.integers(0, 255))
    check_stream(bytes(stream))
