"""The model file.

A first line names the format and its version. A zlib stream follows, holding one MessagePack map:
`entries` is the model, and `sessions` the window of reads that mining carries on from.
"""

import os
import re
import tempfile
import zlib
from pathlib import Path
from typing import BinaryIO, NamedTuple

import msgpack

from .adaptive import grades
from .items import has_prefix
from .model import Entries, Key

VERSION = 1
_FIRST_LINE = re.compile(rb"palpatine-model (\d{1,9})\n")
_MAX_UNPACKED = 2**30


class ModelError(Exception):
    pass


class Saved(NamedTuple):
    entries: Entries
    sessions: list[list[bytes]]


def dumps(saved: Saved) -> bytes:
    return b"palpatine-model %d\n%b" % (VERSION, zlib.compress(msgpack.packb(saved._asdict()), 1))


def save(path: Path, saved: Saved | bytes) -> None:
    """Replace the file in one step. It holds row keys, so only its owner may read it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, scratch = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(descriptor, "wb") as file:
            file.write(saved if isinstance(saved, bytes) else dumps(saved))
            file.flush()
            os.fsync(descriptor)
        os.replace(scratch, path)
    except BaseException:
        os.unlink(scratch)
        raise


def load(path: Path) -> Saved:
    """Raises OSError or ModelError."""
    with path.open("rb") as file:
        return read(file, str(path))


def read(file: BinaryIO, path: str) -> Saved:
    found = _FIRST_LINE.fullmatch(file.readline(64))
    if not found:
        raise ModelError(f"{path} is not a Palpatine model")
    if int(found[1]) != VERSION:
        raise ModelError(f"{path} has format {int(found[1])}; this release reads {VERSION}")
    body = file.read()
    try:
        stream = zlib.decompressobj()
        fields = msgpack.unpackb(stream.decompress(body, _MAX_UNPACKED), strict_map_key=False)
        saved = Saved(dict(fields["entries"]), list(fields["sessions"]))
        sound = all(_is_sound(*entry) for entry in saved.entries.items()) and all(
            has_prefix(item) for session in saved.sessions for item in session
        )
    except (zlib.error, ValueError, TypeError, KeyError, AttributeError):
        sound = False
    if not sound or not stream.eof:
        raise ModelError(f"{path} is damaged")
    return saved


def _is_sound(key: Key, value: bytes) -> bool:
    """Every entry is MessagePack, and those under numbers are contexts."""
    if isinstance(key, int):
        return grades.is_sound(value)
    return msgpack.unpackb(value, strict_map_key=False) is not None
