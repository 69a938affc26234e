"""One Thrift message, and the error replies that the proxy makes itself."""

from . import native
from .codec import (
    BINARY,
    CALL,
    COMPACT,
    EXCEPTION,
    I32,
    REPLY,
    STOP,
    STRING,
    STRUCT,
    Buffer,
    Chunk,
    Codec,
    Steps,
    WireError,
)
from .layout import BLANK, Layout
from .reader import Reader
from .scanner import Scanner
from .values import Struct, decode, encode, get
from .writer import Writer

# Fields of a method's result.
SUCCESS, IO_ERROR, ILLEGAL_ARGUMENT = 0, 1, 2
# Types of Thrift's own application exception.
UNKNOWN_METHOD, INTERNAL_ERROR, PROTOCOL_ERROR = 1, 6, 7

# Up to this size a message is copied and decoded whole. Larger ones are walked in slices.
SMALL = 128 * 1024

_NO_MARKS: list[int] = []
_BINARY, _COMPACT = Reader(BINARY, b""), Reader(COMPACT, b"")
_spare: dict[Codec, Scanner] = {}  # Making one costs more than most scans.


class Message:
    """The arguments or result stand in `buf`, from `start` to its end, as they were sent."""

    def __init__(
        self, codec: Codec, name: bytes, kind: int, sequence: bytes, buf: Buffer, start: int = 0
    ) -> None:
        self._set(codec, name, kind, sequence, buf, start)

    def _set(
        self, codec: Codec, name: bytes, kind: int, sequence: bytes, buf: Buffer, start: int
    ) -> None:
        self.codec, self.name, self.kind, self.sequence = codec, name, kind, sequence
        self.buf, self.start, self.size = buf, start, len(buf) - start
        # What the scanner found: see `Scanner`. A message that the proxy built needs no scan.
        self.layout: Layout | None = None
        self.marks: list[int] = _NO_MARKS
        self.trust = self.marked = 0

    @classmethod
    def call(cls, codec: Codec, name: bytes, args: Struct) -> "Message":
        return cls(codec, name, CALL, codec.sequence(0), encode(codec, args))

    @classmethod
    def reply(cls, codec: Codec, body: Buffer) -> "Message":
        """A reply to no call yet: see `relay`."""
        return cls(codec, b"", REPLY, b"", body)

    @property
    def body(self) -> Chunk:
        return memoryview(self.buf)[self.start :] if self.start else self.buf

    def part(self, start: int, end: int) -> bytes:
        """Copy out some of the body."""
        if not 0 <= start <= end <= self.size:
            raise IndexError("the part is not within the message")
        return native.cut(self.buf, self.start + start, self.start + end)

    def fields(self) -> Struct:
        """Decode the body whole. A large one reads as having no fields."""
        return decode(self.codec, self.buf, self.start) if self.size <= SMALL else {}

    @property
    def outcome(self) -> int | None:
        """The result field that a reply holds, or None for an application exception."""
        return self._result_field() if self.kind == REPLY else None

    def succeeded(self) -> bool:
        return self.kind == REPLY and self._result_field() == 0

    def _result_field(self) -> int:
        reader = _COMPACT if self.codec.compact else _BINARY
        reader.attach(self.buf, self.start)
        field_id = 0 if reader.field(0) == STOP else reader.field_id
        reader.attach(b"", 0)
        return field_id

    @property
    def unknown_method(self) -> bool:
        return self.kind == EXCEPTION and get(self.fields(), 2, I32) == UNKNOWN_METHOD

    def adopt(self, scanner: Scanner, layout: Layout) -> None:
        self.layout, self.marks, scanner.marks = layout, scanner.marks or _NO_MARKS, None
        self.trust, self.marked = scanner.trust, scanner.marked

    def scan(self, layout: Layout, writer: Writer | None = None) -> Steps[None]:
        """Walk the body again, for another layout's marks. Raises WireError."""
        scanner = _spare.pop(self.codec, None) or Scanner(self.codec)
        scanner.begin(self.start, layout)
        scanner.writer = writer
        while not scanner.step(self.buf):
            if scanner.need:
                raise WireError("the message is cut short")
            yield
        if writer is None:
            self.adopt(scanner, layout)
        scanner.reader.attach(b"", 0)
        scanner.writer, _spare[self.codec] = None, scanner

    def transcoded(self, codec: Codec) -> Steps["Message"]:
        writer = Writer(codec)
        yield from self.scan(BLANK, writer)
        body = writer.take() if writer.size <= SMALL else writer.hand_over()
        other = Message(codec, self.name, self.kind, b"\0" if codec.compact else b"\0\0\0\0", body)
        other.trust = self.trust
        return other

    def answer(self, body: Buffer, kind: int = REPLY) -> "Message":
        return message_of(self.codec, self.name, kind, self.sequence, body)

    def relay(self, reply: "Message") -> "Message":
        """Answer this call with the reply to another, whose result has the same form."""
        return Message(self.codec, self.name, reply.kind, self.sequence, reply.buf, reply.start)

    def declared_error(self, field_id: int, text: str) -> "Message":
        """Answer this call with one of HBase's exceptions."""
        error = {1: (STRING, f"palpatine: {text}".encode())}
        return self.answer(encode(self.codec, {field_id: (STRUCT, error)}))

    def application_error(self, code: int, text: str) -> "Message":
        """Answer this call with Thrift's own exception, which every method can raise."""
        error = {1: (STRING, f"palpatine: {text}".encode()), 2: (I32, code)}
        return self.answer(encode(self.codec, error), EXCEPTION)


def message_of(codec: Codec, name: bytes, kind: int, sequence: bytes, body: Buffer) -> Message:
    """Compiled, this is several times quicker than calling the class."""
    message = Message.__new__(Message)
    message._set(codec, name, kind, sequence, body, 0)
    return message
