"""Where thriftpy2, which shares no code with the proxy, finds the end of a message.

It knows no UUID, and passes over a type that it does not know. Both are put right here.
"""

from collections.abc import Callable
from typing import Any
from unittest.mock import patch

from thriftpy2.protocol import binary, compact
from thriftpy2.thrift import TException, TType

_UUID = 16
_COMPACT_TYPES: dict[int, int] = {**compact.TTYPES, 8: TType.STRING, 13: _UUID}
_KNOWN = {TType.BOOL, TType.BYTE, TType.DOUBLE, TType.I16, TType.I32, TType.I64, TType.STRING}
_KNOWN |= {TType.STRUCT, TType.MAP, TType.SET, TType.LIST}
_skip_binary: Any = binary.skip


class _Bytes(bytes):
    def decode(self, *arguments: Any, **options: Any) -> str:
        """A method's name need not be UTF-8 to have an end."""
        return ""


class _Source:
    def __init__(self, data: bytes, pos: int) -> None:
        self._data, self.pos = data, pos

    def read(self, size: int) -> bytes:
        if not 0 <= size <= len(self._data) - self.pos:
            raise EOFError
        self.pos += size
        return _Bytes(self._data[self.pos - size : self.pos])


def _skip(source: Any, kind: int, known: Callable[[], None]) -> None:
    if kind in _KNOWN:
        known()
    elif kind == _UUID:
        source.read(16)
    else:
        raise TException


def _strictly(source: _Source, kind: int, *budget: int) -> None:
    _skip(source, kind, lambda: _skip_binary(source, kind))


class _Compact(compact.TCompactProtocol):
    def _get_ttype(self, byte: int) -> int:
        return _COMPACT_TYPES.get(byte & 15, -1)

    def skip(self, kind: int) -> None:
        _skip(self.trans, kind, lambda: compact.TCompactProtocol.skip(self, kind))


def end_of(data: bytes, start: int, is_compact: bool) -> int | None:
    """None if no whole message starts there."""
    source = _Source(data, start)
    try:
        if is_compact:
            protocol: Any = _Compact(source, decode_response=False)  # type: ignore[no-untyped-call]
            protocol.read_message_begin()
            protocol.skip(TType.STRUCT)
        else:
            binary.read_message_begin(source, strict=False)
            with patch.object(binary, "skip", _strictly):
                _strictly(source, TType.STRUCT)
    except (EOFError, TException, RecursionError):
        return None
    return source.pos
