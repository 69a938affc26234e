"""The CRC-32 of zlib. Compiled modules use the C in checksum.pxd instead, to spare a call."""

import zlib


def crc(data: bytes, start: int) -> int:
    return zlib.crc32(data, start)
