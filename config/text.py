"""Finding the encoding of a text file as editors and spreadsheets save it."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """Name the encoding that a file's first four bytes show. A code page is never guessed."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if start[:1] == b"\0" and start[1:2] != b"\0":
        return "utf-16-be"
    if start[1:2] == b"\0" and start[:1] != b"\0":
        return "utf-16-le"
    return "utf-8-sig"
