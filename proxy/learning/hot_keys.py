"""The file of the hottest keys, which warms the cache after a restart. It holds no cell.

A first line names the format and its version. A zlib stream follows, holding MessagePack lists one
after another, the hottest first: each is a table, a shape, and then some rows.
"""

import re
import zlib
from pathlib import Path
from typing import NamedTuple

import msgpack

from palpatine.mining import saved

VERSION = 1
_FIRST_LINE = re.compile(rb"palpatine-keys (\d{1,9})\n")
_MAX_UNPACKED = 2**28


class KeysError(Exception):
    pass


class Keys(NamedTuple):
    table: bytes
    shape: str
    rows: list[bytes]


def beside(model: Path) -> Path:
    return model.with_name(f"{model.name}.keys")


def pack(keys: Keys) -> bytes:
    return bytes(msgpack.packb([keys.table, keys.shape, *keys.rows]))


def save(path: Path, packed: list[bytes]) -> None:
    saved.save(path, b"palpatine-keys %d\n%b" % (VERSION, zlib.compress(b"".join(packed), 1)))


def load(path: Path) -> list[Keys]:
    """Raises OSError or KeysError."""
    data = path.read_bytes()
    if not (found := _FIRST_LINE.match(data)):
        raise KeysError(f"{path} is not a list of Palpatine's keys")
    if int(found[1]) != VERSION:
        raise KeysError(f"{path} has format {int(found[1])}; this release reads {VERSION}")
    stream, unpacker = zlib.decompressobj(), msgpack.Unpacker(max_buffer_size=_MAX_UNPACKED)
    try:
        unpacker.feed(stream.decompress(data[found.end() :], _MAX_UNPACKED))
        lists = [Keys(table, shape, rows) for table, shape, *rows in unpacker]
    except (zlib.error, ValueError, TypeError, msgpack.UnpackException):
        raise KeysError(f"{path} is damaged") from None
    typed = all(
        isinstance(each.shape, str) and {*map(type, (each.table, *each.rows))} == {bytes}
        for each in lists
    )
    if not (typed and stream.eof):
        raise KeysError(f"{path} is damaged")
    return lists
