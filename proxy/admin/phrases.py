"""A key template's recipe in plain words."""

from palpatine.config.names import escape
from palpatine.mining.adaptive.lists import LISTS
from palpatine.mining.adaptive.templates import WHOLE, Origin, Recipe, Step

_RUNS = {"word": "word", "number": "number", "hex": "hexadecimal number"}
_CHANGES = {
    "same": "",
    "reverse": ", reversed",
    "lower": ", in lower case",
    "upper": ", in upper case",
    "pack": ", as a binary number",
    "unpack": ", read as a binary number",
    "md5": ", hashed with MD5",
}


def in_words(recipe: Recipe) -> str:
    parts = (
        f"“{escape(part)}”"
        if isinstance(part, bytes)
        else _cut(_origin(part[0]), part[1]) + _change(part[2])
        for part in recipe
    )
    return "; then ".join(parts)


def _origin(origin: Origin) -> str:
    if isinstance(origin, bytes):
        return f"the cell {escape(origin)}"
    return "the key just read" if origin is None else f"the name of {_nth(origin, 'column')}"


def _nth(index: int, thing: str) -> str:
    if index in (0, -1):
        return f"the {'last' if index else 'first'} {thing}"
    return f"{thing} {index + 1}" if index > 0 else f"{thing} {-index} from the end"


def _cut(text: str, cut: Step) -> str:
    if cut == WHOLE:
        return text
    name, argument, index = cut
    if name == "bytes":
        return f"{text}, from {_nth(argument, 'byte')} to {_nth((index or 0) - 1, 'byte')}"
    if name.startswith("field"):
        thing, where = "value", f"of the JSON field ${escape(argument.encode())} in {text}"
    elif name.startswith("run"):
        thing, where = _RUNS[argument], f"in {text}"
    else:
        thing, where = "part", f"in {text}, split at “{escape(argument)}”"
    return f"{f'each {thing}' if name in LISTS else _nth(index, thing)} {where}"


def _change(change: Step) -> str:
    if change[0] == "pad":
        return f", padded to {change[1]} digits" if change[1] else ", without leading zeros"
    if change[0] in ("count", "add"):
        step = change[3] if change[0] == "count" else change[2]
        return f", with its number {'raised' if step > 0 else 'lowered'} by {abs(step)}"
    return _CHANGES[change[0]]
