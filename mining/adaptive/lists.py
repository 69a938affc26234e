"""The values in a text that holds several: a JSON document, or a list with a separator."""

import json
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

MAX_LISTED = 128
_MAX_DEPTH = 8
RUNS = {
    "word": re.compile(rb"[A-Za-z0-9]+"),
    "number": re.compile(rb"[0-9]+"),
    "hex": re.compile(rb"[0-9a-f]+"),
}

_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode


@lru_cache(maxsize=16)
def fields(text: bytes) -> dict[str, list[bytes]]:
    """A document's strings and numbers by path, such as `.lines.sku`.

    A path passes through arrays. One that ends in `{}` gives an object's names.
    """
    found: dict[str, list[bytes]] = {}

    def walk(value: Any, path: str, depth: int) -> None:
        if isinstance(value, str):
            found.setdefault(path, []).append(value.encode(errors="replace"))
        elif isinstance(value, list) and depth:
            for each in value:
                walk(each, path, depth - 1)
        elif isinstance(value, dict) and depth:
            for name, each in value.items():
                walk(name, path + "{}", 0)
                walk(each, f"{path}.{name.encode(errors='replace').decode()}", depth - 1)

    if text.lstrip()[:1] in (b"{", b"["):
        try:
            walk(_decode(text.decode()), "", _MAX_DEPTH)
        except (ValueError, RecursionError):
            return {}
    return found


LISTS: dict[str, Callable[[bytes, Any], list[bytes]]] = {
    "fields": lambda text, path: fields(text).get(path, []),
    "parts": lambda text, separator: [part.strip() for part in text.split(separator)],
    "runs": lambda text, kind: RUNS[kind].findall(text),
}
