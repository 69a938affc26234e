"""Streams of calls and replies that are well formed, and ways to damage them."""

import random
from typing import Any

from palpatine.proxy.wire import codec as c
from palpatine.proxy.wire.framing import Dialect
from palpatine.proxy.wire.layout import Layout
from palpatine.proxy.wire.message import SMALL, Message
from palpatine.proxy.wire.methods import THRIFT1, THRIFT2
from palpatine.proxy.wire.values import Struct, encode

_BITS = {c.BYTE: 8, c.I16: 16, c.I32: 32, c.I64: 64}
_SCALARS = (*_BITS, c.BOOL, c.DOUBLE, c.STRING, c.STRING, c.UUID)
_KINDS = (*_SCALARS, c.STRUCT, c.STRUCT, c.LIST, c.SET, c.MAP)
_WORDS = b"", b"r", b"r", b"t", b"f", b"g", b"q", b"f:q", b"g:", b"_ttl", b"default:t", bytes(8)
# Lengths and varints at the edges, and headers that open a container.
_SPLINTERS = (
    *(number.to_bytes(4) for number in (0, 1, 255, 2**16, 2**31 - 1, 2**31, 2**32 - 1)),
    *(b"\xff" * count + last for count in (1, 4, 9, 10) for last in (b"\x01", b"\x07", b"\x7f")),
    *(b"\x0c\0\1", b"\x0f\0\1\x0f\0\0\0\1", b"\x0d\0\1\x0b\x0c", b"\x1c", b"\x19\x19", b"\xf9"),
)


class Inputs:
    def __init__(self, dice: random.Random) -> None:
        self._dice = dice

    def stream(self) -> tuple[bytes, int]:
        """Return it with the number of its messages. They are within `UNLIMITED`."""
        dice = self._dice
        dialect = Dialect(dice.choice((c.BINARY, c.COMPACT)), dice.random() < 0.3)
        count = dice.choice((1, 1, 1, 2, 3))
        return b"".join(self._message(dialect) for _ in range(count)), count

    def damaged(self, data: bytes) -> bytes:
        dice, out = self._dice, bytearray(data)
        for _ in range(dice.choice((1, 1, 1, 2, 3, 8))):
            at, other = dice.randint(0, len(out)), dice.randint(0, len(out))
            piece = dice.choice(
                (
                    dice.randbytes(1),
                    bytes([dice.randrange(20)]),
                    bytes(byte ^ 1 << dice.randrange(8) for byte in out[at : at + 1]),
                    dice.choice(_SPLINTERS),
                    dice.choice(_SPLINTERS) * dice.choice((1, 2, 130)),
                    out[other : other + dice.randrange(30)],
                    b"",
                )
            )
            out[at : at + dice.choice((len(piece),) * 5 + (0, 1, 4, len(out)))] = piece
        return bytes(out)

    def _message(self, dialect: Dialect) -> bytes:
        dice, codec = self._dice, dialect.codec
        service = dice.choice((THRIFT1, THRIFT2))
        name, kind = dice.choice([*service.layouts, *service.methods]), c.CALL
        if dice.random() < 0.4:
            body, kind = self._reply(), dice.choice((c.REPLY,) * 9 + (c.EXCEPTION,))
        elif name in service.layouts and dice.random() < 0.9:
            body = {1: (c.STRING, b"t")} | self._laid_out(service.layouts[name])
        else:
            body = self._value(c.STRUCT, 4)
        if dice.random() < 0.02:
            body[dice.choice((9, -5))] = self._extreme()
        sequence = codec.sequence(dice.choice((0, 1, 300, 2**31 - 1)))
        message = Message(codec, name, kind, sequence, encode(codec, body))
        head, rest = dialect.pack(message, sequence)
        if codec is c.BINARY and not dialect.framed and dice.random() < 0.1:  # the old header
            head = len(name).to_bytes(4) + name + bytes([kind]) + sequence
        return head + rest

    def _extreme(self) -> tuple[int, Any]:
        """As deep as is allowed, more values than one slice, or too large to be copied."""
        chance = self._dice.random()
        if chance < 0.1:
            return c.LIST, (c.BYTE, [1] * (c.SLICE + self._dice.randint(-20, 20)))
        if chance < 0.3:
            return c.STRING, bytes(SMALL + self._dice.randint(-200, 20))
        value: tuple[int, Any] = c.STRUCT, {}
        for _ in range(self._dice.choice((14, 15, c.MAX_NESTING - 2))):
            inner = (c.STRUCT, {1: value}), (c.LIST, (value[0], [value[1]]))
            value = self._dice.choice(inner)
        return value

    def _several(self) -> range:
        return range(self._dice.choice((0, 1, 1, 1, 2, 2, 3) * 4 + (15,)))

    def _text(self) -> bytes:
        dice = self._dice
        return dice.choice(_WORDS) if dice.random() < 0.9 else dice.randbytes(dice.randrange(200))

    def _value(self, kind: int, depth: int) -> Any:
        dice, kinds = self._dice, _KINDS if depth else _SCALARS
        if kind in _BITS:
            most = 2 ** (_BITS[kind] - 1)
            return dice.choice((0, 1, -1, most - 1, -most, dice.randrange(-most, most)))
        if kind == c.STRUCT:
            ids = (dice.choice((*range(8), 17, -1, 2**15 - 1, -(2**15))) for _ in self._several())
            return {i: (each := dice.choice(kinds), self._value(each, depth - 1)) for i in ids}
        key, item = dice.choice(kinds), dice.choice(kinds)
        if kind == c.MAP:
            pairs = [
                (self._value(key, depth - 1), self._value(item, depth - 1)) for _ in self._several()
            ]
            return key, item, pairs
        if kind in (c.LIST, c.SET):
            return item, [self._value(item, depth - 1) for _ in self._several()]
        plain = {c.BOOL: dice.random() < 0.5, c.DOUBLE: dice.random(), c.UUID: bytes(range(16))}
        return self._text() if kind == c.STRING else plain[kind]

    def _laid_out(self, layout: Layout) -> Any:
        if layout.item and layout.kind == c.MAP:
            pairs = [(self._text(), self._laid_out(layout.item)) for _ in self._several()]
            return c.STRING, layout.item.kind, pairs
        if layout.item:
            return layout.item.kind, [self._laid_out(layout.item) for _ in self._several()]
        if layout.kind == c.STRING:
            return self._text()
        fields: Struct = {i: (c.STRING, self._text()) for i in (1, 2)} if not layout.fields else {}
        fields |= self._value(c.STRUCT, 1) if self._dice.random() < 0.15 else {}
        for number, field in enumerate(layout.fields):
            if field and self._dice.random() < (0.9 if number < 3 and not layout.union else 0.5):
                fields[number] = field.kind, self._laid_out(field)
        return fields

    def _reply(self) -> Struct:
        def text(*choices: bytes) -> tuple[int, bytes]:
            return c.STRING, self._dice.choice(choices) if choices else self._text()

        def cell() -> Struct:
            return {1: text(), 2: (c.I64, self._value(c.I64, 0))}

        def row() -> Struct:
            columns = [(text(b"f:q", b"f:", b"g:q")[1], cell()) for _ in self._several()]
            return {1: text(b"r"), 2: (c.MAP, (c.STRING, c.STRUCT, columns))}

        def result() -> Struct:
            cells = [
                {1: text(b"f", b"g"), 2: text(b"q", b""), 3: text(), 4: (c.I64, 5)}
                for _ in self._several()
            ]
            return {1: text(b"r"), 2: (c.LIST, (c.STRUCT, cells)), 3: (c.BOOL, False)}

        item = self._dice.choice((cell, row, row, result))
        return self._dice.choice(
            (
                *[{0: (c.LIST, (c.STRUCT, [item() for _ in self._several()]))}] * 4,
                *[{0: (c.STRUCT, result())}] * 2,
                {0: (c.LIST, (c.BOOL, [True for _ in self._several()]))},
                {1: (c.STRUCT, {1: text(b"TableNotFoundException", b"")})},
            )
        )
