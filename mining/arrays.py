"""Tables of numbers for compiled loops."""

import mmap
from typing import Literal


def zeros(count: int, code: Literal["I", "Q"] = "I") -> memoryview:
    """Unsigned numbers of 32 or 64 bits. A page takes no memory until it is written."""
    size = count * (4 if code == "I" else 8)
    return memoryview(mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)).cast(code)
