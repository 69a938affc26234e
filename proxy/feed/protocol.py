"""The feed's messages, as docs/feed-protocol.md gives them."""

import hmac
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..core.changes import Kind, Record

VERSION = 1
MAGIC = b"PALP"
PEER = b"proxy/"  # how a proxy's name as a sender starts
NONCE, SIGNATURE = 16, 32
# A sender's queue holds at most half of this.
MAX_MESSAGE = 16 * 2**20

_HEADER = struct.Struct(">BqqiH")
_RECORD = struct.Struct(">BH")
_COUNT = struct.Struct(">I")


class FeedError(Exception):
    pass


class Header(NamedTuple):
    sender: bytes
    sequence: int
    sent: float  # on the sender's own clock
    roster_age: float  # negative if it has none


def sign(key: bytes, *parts: bytes) -> bytes:
    return hmac.digest(key, b"".join(parts), "sha256")


def verified(key: bytes, signed: bytes) -> bytes:
    message = signed[:-SIGNATURE]
    if not hmac.compare_digest(signed[-SIGNATURE:], sign(key, message)):
        raise FeedError("a message has the wrong signature; check feed.secret")
    return message


def encode(header: Header, records: Iterable[Record]) -> bytes:
    times = round(header.sent * 1000), round(header.roster_age * 1000)
    parts = [_HEADER.pack(VERSION, header.sequence, *times, len(header.sender)), header.sender]
    for kind, table, items in records:
        parts += _RECORD.pack(kind, len(table)), table, _COUNT.pack(len(items))
        parts += (len(item).to_bytes(2) + item for item in items)
    return b"".join(parts)


def read_header(message: bytes) -> tuple[Header, int]:
    if message[:1] != bytes([VERSION]) or len(message) < _HEADER.size:
        raise FeedError(f"a message is not of feed protocol {VERSION}")
    _, sequence, sent, roster_age, length = _HEADER.unpack_from(message)
    end = _HEADER.size + length
    return Header(message[_HEADER.size : end], sequence, sent / 1000, roster_age / 1000), end


def read_records(message: bytes, pos: int, most: int = 256) -> Iterator[Record]:
    """A record of more than `most` rows comes as several. Raises FeedError."""
    try:
        while pos < len(message):
            kind, length = _RECORD.unpack_from(message, pos)
            pos += _RECORD.size + length
            table, items = message[pos - length : pos], list[bytes]()
            (count,) = _COUNT.unpack_from(message, pos)
            pos += _COUNT.size
            for _ in range(count):
                if len(items) == most and kind != Kind.ROSTER:
                    yield Record(kind, table, items)
                    items = []
                start = pos + 2
                pos = start + (message[pos] << 8) + message[pos + 1]
                items.append(message[start:pos])
            if pos > len(message):
                raise IndexError
            yield Record(kind, table, items)
    except (IndexError, struct.error):
        raise FeedError("a message is cut short") from None
