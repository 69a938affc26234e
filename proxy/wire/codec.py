"""What the binary and compact protocols have in common.

A codec reads at an offset and returns the next offset; it keeps no state. Its `read_*` methods
expect bytes that `scan` has already accepted.

Work that grows with a message is a generator (`Steps`), so that the caller can let other clients
run between slices of it.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
Buffer = bytes | bytearray
Chunk = bytes | bytearray | memoryview
# Yields 0 to take a breath, or the buffer length that it needs before it can go on.
Steps = Generator[int, None, T]
Matcher = Callable[[bytes], re.Match[bytes] | None]

# Value types, numbered as the binary protocol numbers them.
STOP, BOOL, BYTE, DOUBLE, I16, I32, I64 = 0, 2, 3, 4, 6, 8, 10
STRING, STRUCT, MAP, SET, LIST, UUID = 11, 12, 13, 14, 15, 16
# The compact protocol keeps a boolean field's value in the field's header. Both codecs report
# such a field as one of these types, with nothing after it.
TRUE, FALSE = 17, 18

# Message types.
CALL, REPLY, EXCEPTION, ONEWAY = 1, 2, 3, 4

# Values scanned between breaths: about a quarter of a millisecond.
SLICE = 1500
# HBase's longest method name has 31 bytes.
MAX_NAME = 255


class WireError(Exception):
    """The peer sent bytes that are not Thrift, or that pass a limit."""


class Limits(NamedTuple):
    message: int = 2**31 - 1
    nesting: int = 128
    container: int = 2**31 - 1


# For a second walk over a message that has passed the real limits.
UNLIMITED = Limits()


class Header(NamedTuple):
    name: bytes
    kind: int
    sequence: bytes  # as encoded, since a reply only echoes it
    end: int


class Codec(ABC):
    name: str
    # Bytes from the end of the table name to the row's length, in a point read whose row is an
    # argument (Thrift1) and in one whose row is the first field of a struct (Thrift2).
    row_gaps: tuple[int, int]

    @abstractmethod
    def read_header(self, buf: Buffer, pos: int) -> Header | None:
        """Return None while the header is incomplete."""

    @abstractmethod
    def scan(self, buf: Buffer, pos: int, kind: int, limits: Limits) -> Steps[int]:
        """Check one value and return where it ends. `buf` may grow between steps."""

    @abstractmethod
    def carve(self, data: bytes, row_gap: int) -> tuple[bytes, bytes, bytes]:
        """Cut what may be one point read into (template, sequence id, row), checking nothing.

        The template is every other byte, the lengths that place the cuts included. So two
        messages with one template differ in sequence id and row alone. May raise IndexError.
        """

    @abstractmethod
    def read_field(self, buf: Buffer, pos: int, last_id: int) -> tuple[int, int, int]:
        """Return (type, field id, next offset)."""

    @abstractmethod
    def read_list(self, buf: Buffer, pos: int) -> tuple[int, int, int]:
        """Return (element type, length, next offset)."""

    @abstractmethod
    def read_map(self, buf: Buffer, pos: int) -> tuple[int, int, int, int]:
        """Return (key type, value type, length, next offset)."""

    @abstractmethod
    def read_scalar(self, buf: Buffer, pos: int, kind: int) -> tuple[Any, int]: ...

    @abstractmethod
    def envelope(self, name: bytes, kind: int) -> tuple[bytes, bytes]:
        """Return the parts of a header that stand before and after its sequence id."""

    @abstractmethod
    def sequence(self, number: int) -> bytes: ...

    @abstractmethod
    def field(self, kind: int, field_id: int, last_id: int) -> bytes: ...

    @abstractmethod
    def list_header(self, kind: int, length: int) -> bytes: ...

    @abstractmethod
    def map_header(self, key: int, value: int, length: int) -> bytes: ...

    @abstractmethod
    def scalar(self, kind: int, value: Any) -> bytes: ...

    def matcher(self, call: bytes, row_gap: int) -> Matcher | None:
        """Match the calls that have this one's template and length, giving sequence id and row."""
        return None

    def header(self, name: bytes, kind: int, sequence: bytes) -> bytes:
        before, after = self.envelope(name, kind)
        return before + sequence + after


def check_name(length: int) -> None:
    if length > MAX_NAME:
        raise WireError(f"a method name of {length} bytes is not Thrift")


def check_container(length: int, depth: int, limits: Limits) -> None:
    if length > limits.container:
        raise WireError(f"a container of {length} items passes limits.container")
    if depth > limits.nesting:
        raise too_deep(limits)


def too_deep(limits: Limits) -> WireError:
    return WireError(f"values nest more than {limits.nesting} deep, which passes limits.nesting")


def finish(steps: Steps[T]) -> T:
    """Run to the end with no breaths: for work that is known to be small."""
    try:
        while True:
            if next(steps):
                raise WireError("the message is cut short")
    except StopIteration as done:
        result: T = done.value
        return result
