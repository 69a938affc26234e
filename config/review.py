"""A pass over the settings as they were written, before they are checked.

It fills in environment variables, drops what is empty or retired, and finds the values that would
pass the checks and yet are probably not what their writer meant.
"""

import os
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from . import units
from .document import Document, Place
from .settings import RETIRED, Section

_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}")
_PLACEHOLDER = re.compile(r"\$\{|\{\{.*\}\}|^\$\(.*\)$|^\$[A-Z][A-Z\d_]+(/|$)|%[A-Z][A-Z_]{2,}%")
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")
_FEW_BYTES = 2**16


class Remark(NamedTuple):
    place: Place
    text: str
    fatal: bool = False


class Review:
    def __init__(self, document: Document) -> None:
        self.remarks: list[Remark] = []
        self._document = document

    def section(self, value: Any, kind: type[Section], place: Place) -> Any:
        fields = kind.model_fields
        if not isinstance(value, dict):
            # On its key's own line, `pool:9090` is a host and a port.
            address = place not in self._document.below and re.fullmatch(r"\w+:\d{4,5}", str(value))
            if not address and (cure := unspaced(str(value), fields)):
                self.remarks.append(Remark(place, cure, fatal=True))
            return self._field(value, fields[kind.shorthand], place) if kind.shorthand else value
        kept = {}
        for name, inner in value.items():
            if why := RETIRED.get(".".join(map(str, at := (*place, name)))):
                self.remarks.append(Remark(at, f"this no longer does anything: {why}; remove it"))
            elif name not in fields:
                kept[name] = inner  # The checks refuse it.
            elif inner is not None:
                kept[name] = self._field(inner, fields[name], at)
            elif at in self._document.hashed and units.read_secret in _readers(fields[name]):
                self.remarks.append(Remark(at, "a # starts a comment, so this is empty; quote it"))
            elif place[:1] in (("tables",), ("ports",)):
                self.remarks.append(Remark(at, "this has no value, so it is ignored; give it one"))
        return kept

    def _field(self, value: Any, field: FieldInfo, place: Place) -> Any:
        return self._value(value, field.annotation, set(_readers(field)), place)

    def _value(self, value: Any, annotation: Any, readers: set[Any], place: Place) -> Any:
        if isinstance(annotation, type) and issubclass(annotation, Section):
            return self.section(value, annotation, place)
        if isinstance(value, dict) and get_origin(annotation) is dict:
            for name in (name for name, inner in value.items() if inner is None):
                cure = "indent its settings under it, with a space after each colon"
                self.remarks.append(
                    Remark((*place, name), f"this is empty, so it is ignored; {cure}")
                )
            return {
                name: self._value(inner, get_args(annotation)[1], readers, (*place, name))
                for name, inner in value.items()
                if inner is not None
            }
        if isinstance(value, list):
            inside = section_in(annotation)
            return [
                self._value(
                    item, inside if isinstance(item, dict) else annotation, readers, (*place, n)
                )
                for n, item in enumerate(value)
            ]
        if isinstance(value, str) and place[-1] != "row":  # A row key may hold anything.
            doubt = _placeholder(_VARIABLE.sub("", value))
            value = _VARIABLE.sub(lambda found: self._variable(found, place), value)
            if doubt := doubt or _doubt(value.strip(), readers):
                self.remarks.append(Remark(place, doubt))
        return value

    def _variable(self, found: re.Match[str], place: Place) -> str:
        if (value := os.environ.get(found[1]) or found[2]) is None:
            problem = f"the environment variable {found[1]} is not set"
            self.remarks.append(Remark(place, problem, fatal=True))
        return value or ""


def section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def unspaced(text: str, keys: Collection[str]) -> str | None:
    """The cure, if this is one of the keys run together with its value, which may be a secret."""
    if (found := re.match(r"(\w+)\s*[:=]", text)) and found[1] in keys:
        return f"write `{found[1]}: VALUE`, with a colon and then a space"
    return None


def _readers(annotated: Any) -> Iterator[Any]:
    """The functions that read a field's text."""
    if isinstance(annotated, FieldInfo):
        parts = (annotated.annotation, *annotated.metadata)
    else:
        parts = get_args(annotated)
        yield getattr(annotated, "func", None)
    for part in parts:
        yield from _readers(part)


def _placeholder(text: str) -> str | None:
    if _PLACEHOLDER.search(text):
        return "this looks like a variable, and is taken as it stands; write a variable as ${NAME}"
    return None


def _doubt(text: str, readers: set[Any]) -> str | None:
    if units.read_secret in readers:
        if units.switch(text) is not None and units.off_is_none not in readers:
            return "this word is taken as the secret itself; for no secret, leave the value empty"
        if re.match(r"(?!env:|file:)(?i:env|file)[:=]", text):
            return "this is taken as the secret itself; to look it up, write env:NAME or file:PATH"
    if not _NUMBER.fullmatch(text) or not (number := float(text)):
        return None
    if units.parse_size in readers and number < _FEW_BYTES:
        return f"{text} has no unit, so it is in bytes; write {text}MB, or {text}B if you mean it"
    if units.parse_share in readers and number >= 1:
        meant = f"{number * 100:.10g}%"
        return f"{text} has no % sign, so it is {meant}; write {text}%, or {meant} if you mean it"
    if units.parse_duration in readers and number >= 1000 and not number % 500:
        return f"{text} has no unit, so it is in seconds; write {text}ms, or {text}s if you mean it"
    return None
