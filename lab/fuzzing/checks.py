"""What must hold for any bytes that a client or a gateway could send."""

import contextlib
from collections.abc import Iterator

from palpatine.proxy.wire.codec import (
    CODECS,
    UNLIMITED,
    Limits,
    WireError,
    finish,
)
from palpatine.proxy.wire.framing import SNIFF_BYTES, Dialect, Splitter, sniff
from palpatine.proxy.wire.layout import BLANK
from palpatine.proxy.wire.message import Message
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2, Read, RowWrite, Service, TableWrite
from palpatine.proxy.wire.projection import projection_of
from palpatine.proxy.wire.reads import parse_read
from palpatine.proxy.wire.scanner import MISTYPED
from palpatine.proxy.wire.scans import count_in, parse_scan
from palpatine.proxy.wire.schema import family_ttls
from palpatine.proxy.wire.shapes import Shape, shape_of
from palpatine.proxy.wire.templates import batch_templates, marked, point_template
from palpatine.proxy.wire.values import decode
from palpatine.proxy.wire.writes import is_refusal, is_settled, row_targets, table_target

from .judge import end_of

TIGHT = Limits(2**16, 16, 1000)
_VIEWS = "", "f", "f:q", "f:q?cells.00", "?exists.00"


def check_stream(data: bytes, limits: Limits = TIGHT) -> int:
    """Only WireError may be raised, and only by the splitter. Returns the messages found."""
    try:
        dialect = sniff(data) if len(data) >= SNIFF_BYTES else None
    except WireError:
        return 0
    if not isinstance(dialect, Dialect):
        return 0
    service = THRIFT1 if len(data) % 2 else THRIFT2
    messages = list(_split(dialect, data, len(data), limits, service))
    in_pieces = _split(dialect, data, 1 + len(data) // 300, limits, service)
    assert [*map(_facts, messages)] == [*map(_facts, in_pieces)], "the pieces matter"
    for message in messages:
        _transcode(message)
        for service in THRIFT1, THRIFT2:
            _as_call(service, message)
            _as_reply(service, message)
    return len(messages)


def _facts(message: Message) -> tuple[object, ...]:
    return message.name, message.kind, message.sequence, message.body, message.marks, message.trust


def _split(
    dialect: Dialect, data: bytes, step: int, limits: Limits, service: Service = THRIFT1
) -> Iterator[Message]:
    """It may refuse what thriftpy2 takes. It may not find another end, or wait past the end."""
    splitter, start = Splitter(dialect, limits), 0
    splitter.layouts = service.layouts

    def judged() -> int | None:
        return end_of(data, start + 4 * dialect.framed, dialect.codec.compact)

    with contextlib.suppress(WireError):
        for at in range(0, len(data), step):
            splitter.feed(data[at : at + step])
            while splitter.ready():
                if message := splitter.next():
                    end = min(at + step, len(data)) - splitter.size()
                    assert step < len(data) or end == judged(), "thriftpy2 finds another end"
                    assert message.body == data[end - message.size : end]
                    start = end
                    yield message
        assert judged() is None, "it waits for more of a message that is whole"


def _transcode(message: Message) -> None:
    """The other protocol's bytes are one whole message, and say the same."""
    other = next(codec for codec in CODECS.values() if codec is not message.codec)
    rewritten, dialect = finish(message.transcoded(other)), Dialect(other, False)
    data = b"".join(dialect.pack(rewritten, other.sequence(0)))
    assert len(list(_split(dialect, data, len(data), UNLIMITED))) == 1
    ours, theirs = (decode(each.codec, each.buf, each.start) for each in (message, rewritten))
    assert _values(ours) == _values(theirs), "transcoding changed a value"


def _values(value: object) -> object:
    """Without the types of empty containers, which the compact protocol need not keep."""
    if isinstance(value, dict):
        return {field: _values(each) for field, each in value.items()}
    if isinstance(value, tuple | list):
        return [] if value and value[-1] == [] else list(map(_values, value))
    return repr(value)  # so that a NaN equals itself


def _as_call(service: Service, call: Message) -> None:
    method = service.methods.get(call.name)
    finish(call.scan(service.layouts.get(call.name, BLANK)))
    for at in range(0, len(call.marks), 4):
        assert 0 <= call.marks[at + 1] <= call.marks[at + 2] <= call.marks[at + 3] <= call.size
    if call.trust == MISTYPED:
        return
    if isinstance(method, RowWrite):
        finish(row_targets(call))
    elif isinstance(method, TableWrite):
        table_target(call, method)
    elif isinstance(method, Read):
        rows = [row for _, row in parse_read(service, call, method).keys or ()]
        if method.many and (items := batch_templates(call)) and rows:
            assert [row for _, row in items] == rows, "the marks name other rows"
        elif not method.many and point_template(call) and rows:
            assert [marked(call, 0)] == rows, "the marks name another row"
    elif method and method.name in ("SCAN_OPEN", "SCAN_ONCE"):
        parse_scan(service, call)


def _as_reply(service: Service, reply: Message) -> None:
    is_settled(reply)
    is_refusal(reply)
    for read in family_ttls, lambda _, reply: count_in(reply):
        with contextlib.suppress(WireError):
            read(service, reply)
    for view in _VIEWS:
        if shape := shape_of(service, reply.codec, view):
            with contextlib.suppress(WireError):
                shape.cells(bytes(reply.body))
            with contextlib.suppress(WireError):
                _assert_whole(shape, b"".join(shape.join(finish(shape.split(reply, [b"r"])))))
            if (narrow := projection_of(shape)) and (body := narrow.cut(bytes(reply.body), {})):
                _assert_whole(shape, body)


def _assert_whole(shape: Shape, body: bytes) -> None:
    """A reply that the proxy has put together must end where its client will think it does."""
    data = b"".join(
        Dialect(shape.codec, False).pack(Message.reply(shape.codec, body), shape.codec.sequence(0))
    )
    assert end_of(data, 0, shape.codec.compact) == len(data), "a reply was built wrongly"
