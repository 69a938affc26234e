"""Finding messages in a stream of bytes, and telling which dialect a stream speaks."""

from enum import Enum
from typing import NamedTuple

from .codec import (
    BINARY,
    CALL,
    COMPACT,
    MAX_NAME,
    ONEWAY,
    Buffer,
    Chunk,
    Codec,
    Limits,
    Steps,
    WireError,
)
from .layout import BLANK, Layout
from .message import SMALL, Message, message_of
from .reader import CutShort, Reader
from .scanner import Scanner
from .writer import Writer

_FIRST_BYTES = {0x80: BINARY, 0x82: COMPACT}
_HTTP_STARTS = (b"POST", b"GET ", b"HEAD", b"PUT ", b"OPTI", b"HTTP")
# Every dialect's shortest message is longer than this.
SNIFF_BYTES = 5


class Dialect(NamedTuple):
    codec: Codec
    framed: bool

    def __str__(self) -> str:
        return f"{'framed' if self.framed else 'unframed'} {self.codec.name}"

    def pack(self, message: Message, sequence: bytes) -> tuple[bytes, Chunk]:
        writer = Writer(self.codec)
        writer.header(message.name, message.kind, sequence, message.size if self.framed else -1)
        return writer.take(), message.body


class Foreign(Enum):
    """What a stream may carry instead of bare Thrift."""

    HTTP = "HTTP"
    SASL = "SASL"
    TLS = "TLS"


def sniff(start: Buffer) -> Dialect | Foreign:
    """Name a stream by its first `SNIFF_BYTES` bytes."""
    if start[0] in _FIRST_BYTES:
        return Dialect(_FIRST_BYTES[start[0]], framed=False)
    if start[4] in _FIRST_BYTES:
        return Dialect(_FIRST_BYTES[start[4]], framed=True)
    if start[:4] in _HTTP_STARTS:
        return Foreign.HTTP
    if start[:2] in (b"\x16\x03", b"\x15\x03"):  # a handshake or an alert
        return Foreign.TLS
    if 1 <= start[0] <= 5 and start[1:4] == b"\0\0\0" and start[4]:  # a status, then a length
        return Foreign.SASL
    # The old binary header starts with the length of the method's name.
    if start[4] == 0:
        return Dialect(BINARY, framed=True)
    if int.from_bytes(start[:4]) <= MAX_NAME:
        return Dialect(BINARY, framed=False)
    raise WireError(f"a stream that starts with {bytes(start[:SNIFF_BYTES])!r} is not Thrift")


class Splitter:
    """Takes bytes as they come, and gives whole, well-formed messages.

    Each byte is scanned once. Framed messages are scanned too: a malformed one that reached a
    pooled gateway connection would garble the next client's call. A length is checked against
    the limits as soon as it is read, and nothing is allocated on its word.
    """

    def __init__(self, dialect: Dialect, limits: Limits) -> None:
        self._codec, self._framed = dialect
        self._scanner = Scanner(self._codec)
        self.limit(limits)
        self.layouts: dict[bytes, Layout] = {}  # by method
        self._layout = BLANK
        self.clear()

    def limit(self, limits: Limits) -> None:
        self._largest, self._last_name = limits.message, b""
        self._scanner.limit(limits)

    def clear(self) -> None:
        self.buf: Buffer = b""
        # Of the message being read, once its header has come.
        self.name: bytes | None = None
        self.sequence = b""
        self._need = 1
        self._scanner.begin(0, BLANK)

    def feed(self, data: bytes) -> None:
        """Most messages come whole in one read, and are never put in a buffer."""
        if not len(self.buf):
            self.buf = data
        elif isinstance(self.buf, bytes):
            self.buf = bytearray(self.buf) + data
        else:
            self.buf += data

    def size(self) -> int:
        return len(self.buf)

    def ready(self) -> bool:
        """Whether `next` can make progress with no more bytes."""
        return len(self.buf) >= self._need

    def next(self) -> Message | None:
        """Do one slice of work. Raises WireError, after which the stream is unusable."""
        scanner = self._scanner
        if len(self.buf) < self._need:
            return None
        if self.name is None:
            scanner.reader.attach(self.buf, 0)
            try:
                self._read_header(scanner.reader)
            except CutShort as short:
                self._need = short.need
                return None
        if scanner.step(self.buf):
            self._check(scanner.pos, True)
            return self._take(scanner.pos)
        self._need = scanner.need
        self._check(max(scanner.pos, scanner.need), False)
        return None

    def _read_header(self, reader: Reader) -> None:
        self._frame_end = 4 + reader.word() if self._framed else 0
        versioned = True
        if reader.compact:
            first = reader.fixed(2) & 0xFFFF
            if first & 0xFF1F != 0x8201:
                raise WireError("the message does not start with a compact Thrift header")
            kind, at = first >> 5 & 7, reader.pos
            reader.varint(32)
            self.sequence = reader.since(at)
            length = reader.length()
        else:
            first = reader.length()
            versioned, kind = first >> 31 > 0, first & 0xFF
            if versioned and first >> 16 != 0x8001:
                raise WireError("the message does not start with a binary Thrift header")
            length = reader.length() if versioned else first
        if length > MAX_NAME:
            raise WireError(f"a method name of {length} bytes is not Thrift")
        again = length == len(self._last_name) and reader.passes(self._last_name)
        name = self._last_name if again else reader.raw(length)
        if not reader.compact:
            kind = kind if versioned else reader.byte()
            self.sequence = reader.raw(4)
        self.name, self._kind, self._start = name, kind, reader.pos
        if not CALL <= kind <= ONEWAY:
            raise WireError(f"{kind} is not a Thrift message type")
        if not again or (self._layout is BLANK and self.layouts):
            self._last_name, self._layout = name, self.layouts.get(name, BLANK)
        self._scanner.begin(reader.pos, self._layout)

    def _check(self, end: int, whole: bool) -> None:
        if self._framed:
            if end > self._frame_end or (whole and end < self._frame_end):
                raise WireError("a frame's length is not that of its message")
            end = self._frame_end - 4
        if end > self._largest:
            raise WireError(f"a message of {end} bytes or more passes limits.message")

    def _take(self, end: int) -> Message:
        buf, name, start = self.buf, self.name or b"", self._start
        if end <= SMALL:
            reader = self._scanner.reader
            reader.attach(buf, end)
            message = message_of(self._codec, name, self._kind, self.sequence, reader.since(start))
            reader.attach(b"", 0)
            if end == len(buf):
                self.buf = b""
            else:
                self.buf = rest = bytearray(buf) if isinstance(buf, bytes) else buf
                del rest[:end]
        else:  # A large message takes the buffer with it, uncopied.
            self.buf, whole = buf[end:], bytearray(buf) if isinstance(buf, bytes) else buf
            del whole[end:]
            message = Message(self._codec, name, self._kind, self.sequence, whole, start)
        message.adopt(self._scanner, self._layout)
        self.name, self._need = None, 1
        return message


def parse_whole(data: bytearray, limits: Limits) -> Steps[Message]:
    """Read an HTTP body, which holds exactly one unframed message."""
    splitter = Splitter(Dialect(COMPACT if data[:1] == b"\x82" else BINARY, False), limits)
    splitter.buf = data
    while (message := splitter.next()) is None:
        if not splitter.ready():
            raise WireError("the message is cut short")
        yield
    if splitter.buf:
        raise WireError("bytes follow the message")
    return message
