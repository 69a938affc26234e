"""Putting a failed check into words that say what to change."""

import difflib
import re
from collections.abc import Iterator

from pydantic_core import ErrorDetails

from .document import Place
from .review import Remark, section_in, unspaced
from .settings import Section, Settings
from .units import format_size

# In these sections the keys are the operator's own names, which may hold dots.
NAMED_SECTIONS = ("tables", "ports")
_EXAMPLES: dict[str | int, str] = {
    "tables": "; to leave a table uncached, write `tables: {NAME: {cache: false}}`",
    "mining": "; to learn nothing, write `prefetch: off`",
}


def dotted_keys(section: type[Section] = Settings, prefix: str = "") -> Iterator[str]:
    """Every dotted key, with `*` in place of the operator's own names."""
    for name, field in section.model_fields.items():
        yield prefix + name
        if inner := section_in(field.annotation):
            named = inner is not field.annotation
            yield from dotted_keys(inner, f"{prefix}{name}.{'*.' if named else ''}")


def explain(error: ErrorDetails) -> Remark:
    place = tuple(part for part in error["loc"] if part != "[key]")
    kind, given = error["type"], error["input"]
    problem = error["msg"].removeprefix("Value error, ")
    if kind == "extra_forbidden":
        if given is None and (cure := unspaced(str(place[-1]), _siblings(place))):
            return Remark(place[:-1], cure)
        problem = f"unknown key; {_suggest_key(place)}"
    elif kind == "literal_error":
        expected = error["ctx"]["expected"]
        close = difflib.get_close_matches(given, re.findall("'(.*?)'", expected), 1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        problem = f"{given!r} is not {expected}{hint}"
    elif kind in ("model_type", "dict_type"):
        problem = "expected indented `key: value` lines here, with a space after each colon"
        problem += _EXAMPLES.get(place[0], "")
    elif kind == "path_not_file":
        problem = f"there is no file {given}"
    elif kind == "tuple_type":
        problem = "expected a list"
    elif kind.endswith(("parsing", "than", "equal")):
        problem = f"{_with_units(problem.partition(',')[0])}, not {given!r}"
    return Remark(place, problem.replace("Input should", "should"))


def _with_units(problem: str) -> str:
    """Only sizes have a bound of four digits or more."""
    return re.sub(r"\d{4,}", lambda bound: format_size(int(bound[0])), problem)


def _siblings(place: Place) -> list[str]:
    parts = [str(part) for part in place[:-1] if isinstance(part, str)]
    if place[0] in NAMED_SECTIONS:
        parts[1:2] = ["*"]
    elif isinstance(place[-2:][0], int):
        parts.append("*")
    parent = ".".join(parts)
    return [key.rpartition(".")[2] for key in dotted_keys() if key.rpartition(".")[0] == parent]


def _suggest_key(place: Place) -> str:
    name, siblings = str(place[-1]).lower(), _siblings(place)
    if "." in name and name in dotted_keys():
        return f"indent it: write `{name.replace('.', ':` and, under it, `')}:`"
    if close := difflib.get_close_matches(name, siblings, 1):
        return f"did you mean {close[0]!r}?"
    if elsewhere := [key for key in dotted_keys() if key.endswith(f".{name}") and "*" not in key]:
        return f"did you mean {elsewhere[0]!r}? Check the indentation"
    return f"the keys here are {', '.join(siblings)}"
