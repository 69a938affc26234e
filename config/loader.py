"""From a file and `--set` flags to settings, or to a message that says what to change."""

import difflib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .document import ConfigError, Document, Place
from .settings import Section, Settings

MAX_FILE = 4 * 2**20
# In these sections the keys are the operator's own names, which may hold dots.
_NAMED_SECTIONS = ("tables", "ports")


def read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the file: {error.strerror}") from None
    if len(data) > MAX_FILE:
        raise ConfigError(f"{path}: the file is over 4MB; is it a config file?")
    return data


def load(path: Path | None = None, overrides: Sequence[str] = ()) -> Settings:
    """Raises ConfigError. Each override is `dotted.key=value`."""
    return parse(str(path), read(path) if path else b"", overrides)


def parse(source: str, data: bytes, overrides: Sequence[str] = ()) -> Settings:
    document = Document(source, data)
    tree = document.tree or {}
    if not isinstance(tree, dict):
        raise ConfigError(f"{source}:1: expected settings as `key: value` lines")
    origins = {place: f"{source}:{line}" for place, line in document.lines.items()}
    for override in overrides:
        place = _override(tree, override)
        origins = {at: origin for at, origin in origins.items() if at[: len(place)] != place}
        for length in range(1, len(place) + 1):
            origins.setdefault(place[:length], "command line")
    try:
        return Settings.model_validate(tree)
    except ValidationError as invalid:
        errors = invalid.errors()
    # A list whose only item is wrong is also reported as too short.
    errors = [error for error in errors if error["type"] != "too_short"] or errors
    raise ConfigError("\n".join(_explain(error, origins) for error in errors))


def dump(settings: Settings) -> str:
    return yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def dotted_keys(section: type[Section] = Settings, prefix: str = "") -> Iterator[str]:
    """Every dotted key, with `*` in place of the operator's own names."""
    for name, field in section.model_fields.items():
        yield prefix + name
        if inner := _section_in(field.annotation):
            named = inner is not field.annotation
            yield from dotted_keys(inner, f"{prefix}{name}.{'*.' if named else ''}")


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _override(tree: dict[str, Any], override: str) -> Place:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise ConfigError(f"command line: {key!r} is not KEY=VALUE; write cache.size=1GB, say")
    place = key.split(".")
    if place[0] in _NAMED_SECTIONS and len(place) > 3:
        place[1:-1] = [".".join(place[1:-1])]
    if found := re.fullmatch(r"ports\.(.+?:\d+)(?:\.(tables)\.(.+))?", key):
        place = ["ports", *filter(None, found.groups())]
    node = tree
    for depth, name in enumerate(place[:-1]):
        child = node.get(name, {})
        if not isinstance(child, dict):
            field = None if depth else Settings.model_fields.get(name)
            shorthand = getattr(field and field.annotation, "shorthand", None)
            child = {shorthand: child} if shorthand else {}
        node[name] = child
        node = child
    # `[::1]:9090` is an address, and `[a, b]` a list.
    structured = re.fullmatch(r"\[.*\]|\{.*\}|\".*\"|'.*'", text, re.DOTALL)
    value = Document("command line", text.encode(errors="replace")).tree if structured else text
    node[place[-1]] = value
    if not text:
        del node[place[-1]]
    return tuple(place)


def _explain(error: ErrorDetails, origins: dict[Place, str]) -> str:
    place = tuple(part for part in error["loc"] if part != "[key]")
    origin = next(
        (origins[place[:n]] for n in range(len(place), -1, -1) if place[:n] in origins), "settings"
    )
    problem = error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        problem = f"unknown key; {_suggest_key(place)}"
    elif error["type"] == "literal_error":
        expected = error["ctx"]["expected"]
        close = difflib.get_close_matches(error["input"], re.findall("'(.*?)'", expected), 1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        problem = f"{error['input']!r} is not {expected}{hint}"
    elif error["type"] in ("model_type", "dict_type"):
        problem = "expected indented `key: value` lines here, with a space after each colon"
    elif error["type"] == "path_not_file":
        problem = f"there is no file {error['input']}"
    elif error["type"] == "tuple_type":
        problem = "expected a list"
    elif error["type"].endswith(("parsing", "than", "equal")):
        problem = f"{problem.partition(',')[0]}, not {error['input']!r}"
    parts = origin, ".".join(map(str, place)), problem.replace("Input should", "should")
    return ": ".join(filter(None, parts))


def _suggest_key(place: Place) -> str:
    parts = [str(part) for part in place[:-1] if isinstance(part, str)]
    if place[0] in _NAMED_SECTIONS:
        parts[1:2] = ["*"]
    elif isinstance(place[-2:][0], int):
        parts.append("*")
    parent, name = ".".join(parts), str(place[-1]).lower()
    if "." in name and name in dotted_keys():
        return f"indent it: write `{name.replace('.', ':` and, under it, `')}:`"
    siblings = [key.rpartition(".")[2] for key in dotted_keys() if key.rpartition(".")[0] == parent]
    if close := difflib.get_close_matches(name, siblings, 1):
        return f"did you mean {close[0]!r}?"
    if elsewhere := [key for key in dotted_keys() if key.endswith(f".{name}") and "*" not in key]:
        return f"did you mean {elsewhere[0]!r}? Check the indentation"
    return f"the keys here are {', '.join(siblings)}"
