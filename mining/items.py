r"""An item is one read, as bytes: `table \0 view \0 row`.

Its prefix is all but the row. Neither a table's name nor a view can hold a zero byte.
"""

import re

# Longer items are not mined, which bounds every table that is counted in items.
MAX_ITEM = 2048
# In a log of reads, this stands where a connection paused for longer than the session gap.
PAUSE = b""
# A pause on this stream number says that some reads, of any stream, were not logged.
ALL_STREAMS = 0
# On this one, the log holds an item and the cells that it was answered with.
CELLS = -1
# And on this one, a hash of an item and what the decision tree knew when it was read.
FEATURES = -2
# Any other stream number is a connection's, with a hash of its host above this many bits.
HOST_SHIFT = 44
# Cells of one row that are looked at, the longest value among them, and their total size.
MAX_CELLS, MAX_CELL, MAX_SAMPLE = 64, 8192, 16384
# The longest key that a template may be learned for.
MAX_KEY = 256

# A key's prefix runs to its first separator, or is the word before its closing number.
KEY_PREFIX = r"^[^:/|#_.,;@~-]*[:/|#_.,;@~-]|^([A-Za-z]+)[0-9]+$"
_key_prefix = re.compile(KEY_PREFIX.encode()).match

Cells = dict[bytes, bytes]  # values, by `family:qualifier`


def prefix_of(table: bytes, view: str) -> bytes:
    return b"%b\0%b\0" % (table, view.encode())


def has_prefix(data: bytes) -> bool:
    """Whether `split` can take these bytes, which came from a file."""
    return data.count(0) >= 2


def split(item: bytes) -> tuple[bytes, bytes]:
    """Return (prefix, row)."""
    cut = item.index(0, item.index(0) + 1) + 1
    return item[:cut], item[cut:]


def key_prefix(row: bytes) -> bytes:
    found = _key_prefix(row)
    return (found[1] or found[0]) if found else b""


def table_and_view(prefix: bytes) -> tuple[bytes, str]:
    table, view, _ = prefix.split(b"\0", 2)
    return table, view.decode(errors="replace")
