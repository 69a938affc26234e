"""Moving bytes. Compiled modules use the C in native.pxd instead, which checks no bounds."""

from .codec import Buffer


def cut(data: Buffer, start: int, end: int) -> bytes:
    return bytes(data[start:end])


def copy(target: bytearray, at: int, data: Buffer, start: int, end: int) -> None:
    target[at : at + end - start] = data[start:end]


def same(data: Buffer, start: int, end: int, other: bytes) -> bool:
    return data[start:end] == other
