"""`make fuzz`: what must hold for any bytes that a client or gateway could send."""

import contextlib
import sys
from itertools import product
from pathlib import Path

from palpatine.proxy.wire.codec import (
    CODECS,
    I32,
    I64,
    LIST,
    MAP,
    STRING,
    STRUCT,
    Limits,
    WireError,
    finish,
)
from palpatine.proxy.wire.framing import SNIFF_BYTES, Dialect, Splitter, sniff
from palpatine.proxy.wire.layout import BLANK
from palpatine.proxy.wire.message import Message
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2, Read, RowWrite, Service, TableWrite
from palpatine.proxy.wire.reads import parse_read
from palpatine.proxy.wire.scanner import MISTYPED
from palpatine.proxy.wire.schema import family_ttls
from palpatine.proxy.wire.shapes import shape_of
from palpatine.proxy.wire.templates import batch_templates, marked, point_template
from palpatine.proxy.wire.values import Struct
from palpatine.proxy.wire.writes import is_refusal, is_settled, row_targets, table_target

_LIMITS = Limits(2**16, 16, 1000)


def check_stream(data: bytes) -> int:
    """Only WireError may be raised, and only by the splitter. Returns the messages found."""
    try:
        dialect = sniff(data) if len(data) >= SNIFF_BYTES else None
    except WireError:
        return 0
    if not isinstance(dialect, Dialect):
        return 0
    messages = _split(dialect, data, len(data))
    assert [*map(_facts, messages)] == [*map(_facts, _split(dialect, data, 1))]
    for message in messages:
        for codec in CODECS.values():
            other = Dialect(codec, False)
            rewritten = b"".join(other.pack(finish(message.transcoded(codec)), codec.sequence(0)))
            assert len(_split(other, rewritten, len(rewritten), Limits())) == 1
        for service in THRIFT1, THRIFT2:
            _as_call(service, message)
            _as_reply(service, message)
    return len(messages)


def _facts(message: Message) -> tuple[object, ...]:
    return message.name, message.kind, message.sequence, message.body


def _split(dialect: Dialect, data: bytes, step: int, limits: Limits = _LIMITS) -> list[Message]:
    splitter, messages = Splitter(dialect, limits), []
    with contextlib.suppress(WireError):
        for start in range(0, len(data), step):
            splitter.feed(data[start : start + step])
            while splitter.ready():
                if message := splitter.next():
                    messages.append(message)
    return messages


def _as_call(service: Service, call: Message) -> None:
    method = service.methods.get(call.name)
    finish(call.scan(service.layouts.get(call.name, BLANK)))
    if call.trust == MISTYPED:
        return
    if isinstance(method, RowWrite):
        finish(row_targets(call))
    elif isinstance(method, TableWrite):
        table_target(call, method)
    elif isinstance(method, Read):
        read = parse_read(service, call, method)
        if method.many:
            batch_templates(call)
        elif read.keys and point_template(call):
            assert marked(call, 0) == read.keys[0][1]


def _as_reply(service: Service, reply: Message) -> None:
    is_settled(reply)
    is_refusal(reply)
    with contextlib.suppress(WireError):
        family_ttls(service, reply)
    for view in "", "f?cells.00", "?exists.00":
        if shape := shape_of(service, reply.codec, view):
            with contextlib.suppress(WireError):
                shape.cells(bytes(reply.body))
            with contextlib.suppress(WireError):
                shape.join(finish(shape.split(reply, [b"r"])))


def write_seeds(folder: Path) -> None:
    text, cell = (STRING, b"r"), {1: (STRING, b"v"), 2: (I64, 5)}
    get = {1: text, 2: (LIST, (STRUCT, [{1: text, 2: text}])), 5: (I32, 2)}
    result = {1: text, 2: (MAP, (STRING, STRUCT, [(b"f:q", cell)]))}
    bodies: list[Struct] = [
        {1: text, 2: text, 3: (LIST, (STRING, [b"f:q"])), 4: (MAP, (STRING, STRING, []))},
        {1: text, 2: (STRUCT, get)},
        {1: (STRUCT, {1: text, 2: text}), 2: (LIST, (STRUCT, [get]))},
        {0: (LIST, (STRUCT, [result]))},
        {0: (STRUCT, get)},
    ]
    names = ["get", "getRowWithColumns", "getMultiple", "mutateRows", "put", "deleteTable"]
    folder.mkdir(parents=True, exist_ok=True)
    for number, (name, body, codec) in enumerate(product(names, bodies, CODECS.values())):
        call = Message.call(codec, name.encode(), body)
        data = b"".join(Dialect(codec, number % 3 == 0).pack(call, call.sequence))
        (folder / f"seed-{number}").write_bytes(data)


def _fuzz_one(data: bytes) -> None:
    check_stream(data)


def main() -> None:
    import atheris

    write_seeds(Path(sys.argv[1]))
    atheris.instrument_all()
    atheris.Setup(sys.argv, _fuzz_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
