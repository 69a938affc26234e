"""Thrift's binary and compact protocols: their types and their limits.

Work that grows with a message is a generator (`Steps`), so that the caller can let other clients
run between slices of it.
"""

from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
Buffer = bytes | bytearray
Chunk = bytes | bytearray | memoryview
Steps = Generator[None, None, T]  # It yields to take a breath.

# Value types, numbered as the binary protocol numbers them.
STOP, BOOL, BYTE, DOUBLE, I16, I32, I64 = 0, 2, 3, 4, 6, 8, 10
STRING, STRUCT, MAP, SET, LIST, UUID = 11, 12, 13, 14, 15, 16
# The compact protocol keeps a boolean field's value in the field's header. In both protocols such
# a field is reported as one of these types, with nothing after it.
TRUE, FALSE = 17, 18
# The type that each value of the compact protocol's four type bits stands for.
COMPACT_TYPES = bytes(
    (STOP, TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, STRING, LIST, SET, MAP, STRUCT, UUID, 255, 255)
)

# Message types.
CALL, REPLY, EXCEPTION, ONEWAY = 1, 2, 3, 4

# Values that are scanned or rewritten between breaths: well under a millisecond, compiled.
SLICE = 8000
# HBase's longest method name has 31 bytes.
MAX_NAME = 255
MAX_NESTING = 128


class WireError(Exception):
    """The peer sent bytes that are not Thrift, or that pass a limit."""


class Limits(NamedTuple):
    message: int = 2**31 - 1
    nesting: int = MAX_NESTING
    container: int = 2**31 - 1


# For a second walk over a message that has passed the real limits.
UNLIMITED = Limits()


class Codec:
    """One of the two protocols. `Reader` and `Writer` do the rest of its work."""

    def __init__(self, name: str) -> None:
        self.name, self.compact = name, name == "compact"
        self.sequences = [self.sequence(number) for number in range(1, 128)]

    def sequence(self, number: int) -> bytes:
        """Encode a sequence id."""
        if not self.compact:
            return number.to_bytes(4)
        low = number & 0x7F
        return bytes([low]) if number == low else bytes([low | 0x80]) + self.sequence(number >> 7)


BINARY, COMPACT = Codec("binary"), Codec("compact")
CODECS = {codec.name: codec for codec in (BINARY, COMPACT)}


def finish(steps: Steps[T]) -> T:
    """Run to the end with no breaths: for work that is known to be small."""
    try:
        while True:
            next(steps)
    except StopIteration as done:
        result: Any = done.value
    return result  # type: ignore[no-any-return]
