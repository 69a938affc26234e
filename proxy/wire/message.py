"""One Thrift message, and the error replies that the proxy makes itself."""

from dataclasses import dataclass

from .codec import CALL, EXCEPTION, I32, REPLY, STOP, STRING, STRUCT, Buffer, Chunk, Codec, Steps
from .values import Struct, Transcoder, decode, encode, get

# Fields of a method's result.
SUCCESS, IO_ERROR, ILLEGAL_ARGUMENT = 0, 1, 2
# Types of Thrift's own application exception.
UNKNOWN_METHOD, INTERNAL_ERROR = 1, 6

# Up to this size a message is copied and decoded whole. Larger ones are walked in slices.
SMALL = 128 * 1024


@dataclass(slots=True)
class Message:
    """The arguments or result stand in `buf`, from `start` to its end, as they were sent."""

    codec: Codec
    name: bytes
    kind: int
    sequence: bytes
    buf: Buffer
    start: int = 0

    @classmethod
    def call(cls, codec: Codec, name: bytes, args: Struct) -> "Message":
        return cls(codec, name, CALL, codec.sequence(0), encode(codec, args))

    @classmethod
    def reply(cls, codec: Codec, body: Buffer) -> "Message":
        """A reply to no call yet: see `relay`."""
        return cls(codec, b"", REPLY, b"", body)

    @property
    def size(self) -> int:
        return len(self.buf) - self.start

    @property
    def body(self) -> Chunk:
        return memoryview(self.buf)[self.start :] if self.start else self.buf

    def fields(self) -> Struct:
        """Decode the body whole. A large one reads as having no fields."""
        return decode(self.codec, self.buf, self.start)[0] if self.size <= SMALL else {}

    @property
    def outcome(self) -> int | None:
        """The result field that a reply holds, or None for an application exception."""
        if self.kind != REPLY:
            return None
        kind, field_id, _ = self.codec.read_field(self.buf, self.start, 0)
        return SUCCESS if kind == STOP else field_id

    @property
    def unknown_method(self) -> bool:
        return self.kind == EXCEPTION and get(self.fields(), 2, I32) == UNKNOWN_METHOD

    def transcoded(self, codec: Codec) -> Steps["Message"]:
        body = yield from Transcoder(self.codec, codec, self.buf).run(self.start)
        return Message(codec, self.name, self.kind, codec.sequence(0), body)

    def answer(self, body: Buffer, kind: int = REPLY) -> "Message":
        return Message(self.codec, self.name, kind, self.sequence, body)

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
