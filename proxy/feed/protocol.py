"""The feed's messages, as docs/feed-protocol.md gives them."""

import hmac
import struct
from collections.abc import Iterable
from hashlib import sha256

from ..core.changes import Kind, Record

VERSION = 1
MAGIC = b"PALP"
PEER = b"proxy/"  # how a proxy's name as a sender starts
NONCE, SIGNATURE = 16, 32
# A sender's queues hold less than this.
MAX_MESSAGE = 16 * 2**20
# What a proxy says back to a region server, with a number.
APPLIED, ASK, PROBE, SURRENDER = 1, 2, 3, 4
REPLY = struct.Struct(">Bq")

_HEADER = struct.Struct(">BqqiH")
_RECORD = struct.Struct(">BH")
_COUNT = struct.Struct(">I")
_HEADER_SIZE, _SIGNATURE = _HEADER.size, SIGNATURE
_ROWS, _UNSETTLED_ROWS = int(Kind.ROWS), int(Kind.UNSETTLED_ROWS)
_MOST_ROWS = 256
_BLOCK = sha256().block_size


class FeedError(Exception):
    pass


class Header:
    def __init__(self, sender: bytes, sequence: int, sent: float, roster_age: float) -> None:
        self.sender, self.sequence = sender, sequence
        self.sent = sent  # on the sender's own clock
        self.roster_age = roster_age  # negative if it has none


def sign(key: bytes, *parts: bytes) -> bytes:
    return hmac.digest(key, b"".join(parts), "sha256")


class Checker:
    """Checks the signatures of one key.

    It keeps HMAC's two keyed hashes (RFC 2104) itself. The standard library takes twice as long
    over a short message, and that was half the cost of a report.
    """

    def __init__(self, key: bytes) -> None:
        block = (sha256(key).digest() if len(key) > _BLOCK else key).ljust(_BLOCK, b"\0")
        self._inner, self._outer = (sha256(bytes(b ^ pad for b in block)) for pad in (0x36, 0x5C))

    def verified(self, signed: bytes) -> bytes:
        message, inner, outer = signed[:-_SIGNATURE], self._inner.copy(), self._outer.copy()
        inner.update(message)
        outer.update(inner.digest())
        if not hmac.compare_digest(signed[-_SIGNATURE:], outer.digest()):
            raise FeedError("a message has the wrong signature; check feed.secret")
        return message


def encode(header: Header, records: Iterable[Record]) -> bytes:
    times = round(header.sent * 1000), round(header.roster_age * 1000)
    parts = [_HEADER.pack(VERSION, header.sequence, *times, len(header.sender)), header.sender]
    return b"".join([*parts, *map(encode_record, records)])


def encode_record(record: Record) -> bytes:
    kind, table, items = record
    parts = [_RECORD.pack(kind, len(table)), table, _COUNT.pack(len(items))]
    return b"".join(parts + [len(item).to_bytes(2) + item for item in items])


def note(record: Record) -> Record:
    """Wrap a record so that receivers of feed 1 pass over it."""
    return Record(Kind.ROWS, encode_record(record), [])


class Reader:
    """Each call of `next` leaves a record in the attributes. Both methods raise FeedError."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0
        self._left = 0  # items of the record in hand

    def header(self) -> Header:
        if len(self._data) < _HEADER_SIZE or self._number(1) != VERSION:
            raise FeedError(f"a message is not of feed protocol {VERSION}")
        sequence, sent, roster_age = self._number(8), self._number(8), self._number(4)
        return Header(self._text(), sequence, sent / 1000, roster_age / 1000)

    def next(self) -> bool:
        """Say whether there is another record. One of many rows comes as several."""
        if not self._left:
            if self._at == len(self._data):
                return False
            self.kind = self._data[self._advance(1)]
            self.table = self._text()
            self._left = self._number(4) & 0xFFFFFFFF
        count = self._left
        if self.kind == _ROWS or self.kind == _UNSETTLED_ROWS:
            count = min(count, _MOST_ROWS)
        self.items: list[bytes] = []
        for _ in range(count):
            self.items.append(self._text())
        self._left -= count
        return True

    def _number(self, size: int) -> int:
        at = self._advance(size)
        value = self._data[at]
        value -= 256 * (value > 127)
        while at + 1 < self._at:
            at += 1
            value = 256 * value + self._data[at]
        return value

    def _text(self) -> bytes:
        start = self._advance(self._number(2) & 0xFFFF)
        return self._data[start : self._at]

    def _advance(self, size: int) -> int:
        if size > len(self._data) - self._at:
            raise FeedError("a message is cut short")
        self._at += size
        return self._at - size
