"""How table names and row keys are spelled."""

import re

# Looser than HBase's rule, which allows any Unicode letter.
_TABLE = re.compile(rb"(?:[\w\x80-\xff]{1,255}:)?[\w\x80-\xff][\w\x80-\xff.-]{0,254}")
_UNPRINTABLE = re.compile(rb"[^\x20-\x5b\x5d-\x7e]")
_ESCAPE = re.compile(rb"\\x([0-9A-Fa-f]{2})")


def canonical_table(name: bytes) -> bytes:
    """`t` and `default:t` are one table."""
    return name.removeprefix(b"default:").removeprefix(b":")


def is_table_name(name: bytes) -> bool:
    return bool(_TABLE.fullmatch(name))


def escape(key: bytes) -> str:
    r"""Write a key as the HBase shell does: `\xNN` for a backslash and all but printable ASCII."""
    return _UNPRINTABLE.sub(lambda found: b"\\x%02X" % found[0][0], key).decode("ascii")


def unescape(text: str) -> bytes:
    key = text.encode(errors="surrogateescape")
    return _ESCAPE.sub(lambda found: bytes([int(found[1], 16)]), key) if "\\" in text else key
