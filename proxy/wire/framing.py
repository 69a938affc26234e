"""Finding messages in a stream of bytes, and telling which dialect a stream speaks."""

from enum import Enum
from typing import NamedTuple

from .binary import BINARY
from .codec import (
    CALL,
    MAX_NAME,
    ONEWAY,
    STRUCT,
    Buffer,
    Chunk,
    Codec,
    Header,
    Limits,
    Steps,
    WireError,
)
from .compact import COMPACT
from .message import SMALL, Message

CODECS: dict[str, Codec] = {codec.name: codec for codec in (BINARY, COMPACT)}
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
        head = self.codec.header(message.name, message.kind, sequence)
        if self.framed:
            head = (len(head) + message.size).to_bytes(4) + head
        return head, message.body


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
        self.dialect = dialect
        self.limits = limits
        self.buf = bytearray()
        self.header: Header | None = None  # of the message being read
        self._scan: Steps[int] | None = None
        self._need = 1

    @property
    def ready(self) -> bool:
        """Whether `next` can make progress with no more bytes."""
        return len(self.buf) >= self._need

    def next(self) -> Message | None:
        """Do one slice of work. Raises WireError, after which the stream is unusable."""
        buf, (codec, framed) = self.buf, self.dialect
        if len(buf) < self._need:
            return None
        if self._scan is None or self.header is None:
            self.header = codec.read_header(buf, 4 if framed else 0)
            if self.header is None:
                self._need = len(buf) + 1
                return None
            if not CALL <= self.header.kind <= ONEWAY:
                raise WireError(f"{self.header.kind} is not a Thrift message type")
            self._scan = codec.scan(buf, self.header.end, STRUCT, self.limits)
        try:
            self._need = next(self._scan)
        except StopIteration as done:
            self._check(done.value, whole=True)
            return self._take(self.header, done.value)
        self._check(self._need, whole=False)
        return None

    def _check(self, end: int, whole: bool) -> None:
        if self.dialect.framed:
            frame_end = 4 + int.from_bytes(self.buf[:4])
            if end > frame_end or (whole and end < frame_end):
                raise WireError("a frame's length is not that of its message")
            end = frame_end - 4
        if end > self.limits.message:
            raise WireError(f"a message of {end} bytes or more passes limits.message")

    def _take(self, header: Header, end: int) -> Message:
        buf = self.buf
        self._scan, self.header, self._need = None, None, 1
        codec, (name, kind, sequence, start) = self.dialect.codec, header
        if end <= SMALL:
            body = bytes(buf[start:end])
            del buf[:end]
            return Message(codec, name, kind, sequence, body)
        self.buf = buf[end:]  # A large message takes the buffer with it, uncopied.
        del buf[end:]
        return Message(codec, name, kind, sequence, buf, start)


def parse_whole(data: bytearray, limits: Limits) -> Steps[Message]:
    """Read an HTTP body, which holds exactly one unframed message."""
    splitter = Splitter(Dialect(COMPACT if data[:1] == b"\x82" else BINARY, False), limits)
    splitter.buf = data
    while (message := splitter.next()) is None:
        if not splitter.ready:
            raise WireError("the message is cut short")
        yield 0
    if splitter.buf:
        raise WireError("bytes follow the message")
    return message
