"""Coherence modes as they are written: `immediate`, `temporal 5s`, `delta 3`, `diff 10%`."""

import difflib
import re
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator

from .units import format_duration, parse_duration, parse_share

_EXAMPLES = {
    "strict": "strict",
    "immediate": "immediate",
    "temporal": "temporal 5s",
    "delta": "delta 3",
    "diff": "diff 10%",
    "polled": "polled",
    "one-time": "one-time",
}


class Mode(NamedTuple):
    name: str
    bound: float = 0

    def __str__(self) -> str:
        bounds = {
            "temporal": format_duration(self.bound),
            "delta": f"{self.bound:.0f}",
            "diff": f"{self.bound * 100:.10g}%",
        }
        return f"{self.name} {bounds.get(self.name, '')}".strip()


def parse_mode(value: Any) -> Mode:
    if isinstance(value, Mode):
        return value
    if isinstance(value, dict) and len(value) == 1:  # `temporal: 5s`
        value = " ".join(map(str, filter(None, *value.items())))
    name, bound, *_ = (
        *re.split(r"[\s:=]+", str(value).strip().lower().replace("_", "-"), maxsplit=1),
        "",
    )
    if name not in _EXAMPLES:
        close = difflib.get_close_matches(name, _EXAMPLES, 1) or _EXAMPLES
        raise ValueError(
            f"{value!r} is not a mode; write {' or '.join(_EXAMPLES[n] for n in close)}"
        )
    if name == "temporal" and bound:
        return Mode(name, parse_duration(bound))
    if name == "delta" and bound.isdecimal():
        return Mode(name, int(bound))
    if name == "diff" and bound and parse_share(bound) <= 1:
        return Mode(name, parse_share(bound))
    if _EXAMPLES[name] == name and not bound:
        return Mode(name)
    raise ValueError(f"{value!r} is not a mode; write it like {_EXAMPLES[name]!r}")


Coherence = Annotated[Mode, PlainValidator(parse_mode), PlainSerializer(str)]
