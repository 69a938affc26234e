"""From a file and `--set` flags to settings, or to a message that says what to change."""

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from . import agreement, restart
from .document import ConfigError, Document, Place
from .mistakes import NAMED_SECTIONS, explain
from .names import canonical_table
from .review import Remark, Review, section_in
from .settings import Settings

log = logging.getLogger(__name__)

MAX_FILE = 4 * 2**20


def read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the file: {error.strerror}") from None
    if len(data) > MAX_FILE:
        raise ConfigError(f"{path}: the file is over 4MB; is it a config file?")
    return data


def load(path: Path | None = None, overrides: Sequence[str] = (), serving: bool = True) -> Settings:
    """Raises ConfigError, and logs warnings. Each override is `dotted.key=value`.

    Unless they are for `serving`, the settings may name a proxy's port as the gateway.
    """
    return parse(str(path), read(path) if path else b"", overrides, serving)


def parse(
    source: str,
    data: bytes,
    overrides: Sequence[str] = (),
    serving: bool = True,
    running: Settings | None = None,
) -> Settings:
    """As `load`. Given the settings that are `running`, it returns what a reload makes of them."""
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
    review = Review(document)
    tree = review.section(tree, Settings, ())
    _refuse(review.remarks, origins)
    try:
        settings = Settings.model_validate(tree)
    except ValidationError as invalid:
        errors = invalid.errors()
        # A list whose only item is wrong is also reported as too short.
        errors = [error for error in errors if error["type"] != "too_short"] or errors
        remarks = [*map(explain, errors), *review.remarks]  # A doubt may be an error's cause.
        raise ConfigError("\n".join(_say(remark, origins) for remark in remarks)) from None
    remarks = [*review.remarks, *agreement.check(settings, serving)]
    _refuse(remarks, origins)
    if running is not None:
        settings, more = _reloaded(running, settings)
        _refuse(more, origins)
        remarks += more
    for remark in dict.fromkeys(remarks):
        log.warning("%s", _say(remark, origins))
    return settings


def _reloaded(running: Settings, written: Settings) -> tuple[Settings, list[Remark]]:
    """Return the settings as they would run until a restart, and what is to be said of them."""
    waiting = restart.waiting(running, written)
    settings = restart.held_back(running, written, waiting)
    remarks = []
    for remark in agreement.check(settings):
        if remark.fatal:
            causes = " and ".join(_causes(remark, running, written, waiting) or waiting)
            cure = f"the change to {causes} waits for a restart, so restart to apply this file"
            remark = remark._replace(text=f"{remark.text}; {cure}")
        remarks.append(remark)
    for key in waiting:
        change = f"{key} has changed, which takes effect"
        change = "ports are opened and closed" if key == "ports" else change
        remarks.append(Remark((), f"{change} at the next restart"))
    if (bound := settings.staleness_bound) != written.staleness_bound:
        remarks.append(Remark((), f"until that restart, changes made behind the proxy {bound}"))
    return settings, remarks


def _causes(fault: Remark, running: Settings, written: Settings, waiting: list[str]) -> list[str]:
    """The keys that would each mend a fault, if it alone could change at once."""
    tried = {key: restart.held_back(running, written, set(waiting) - {key}) for key in waiting}
    return [key for key in waiting if fault not in agreement.check(tried[key])]


def dump(settings: Settings) -> str:
    return yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def _override(tree: dict[str, Any], override: str) -> Place:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise ConfigError(f"command line: {key!r} is not KEY=VALUE; write cache.size=1GB, say")
    place = key.split(".")
    if place[0] in NAMED_SECTIONS and len(place) > 3:
        place[1:-1] = [".".join(place[1:-1])]
    if found := re.fullmatch(r"ports\.(.+?:\d+)(?:\.(tables)\.(.+))?", key):
        place = ["ports", *filter(None, found.groups())]
    node = tree
    for depth, name in enumerate(place):
        if depth and place[depth - 1] == "tables":  # The file may spell the table another way.
            same = (known for known in node if _table(known) == _table(name))
            name = place[depth] = next(same, name)
        if depth == len(place) - 1:
            break
        if not isinstance(child := node.get(name), dict):
            field = Settings.model_fields.get(place[0])
            section = section_in(field.annotation) if field else None
            named = place[0] in NAMED_SECTIONS
            shorthand = section.shorthand if section and depth == named and child else None
            child = node[name] = {shorthand: child} if shorthand else {}
        node = child
    # `[::1]:9090` is an address, and `[a, b]` a list.
    structured = re.fullmatch(r"\[.*\]|\{.*\}|\".*\"|'.*'", text, re.DOTALL)
    value = Document("command line", text.encode(errors="replace")).tree if structured else text
    node[place[-1]] = value if text else None
    if not text and place[0] in NAMED_SECTIONS:
        del node[place[-1]]
    return tuple(place)


def _table(name: str) -> bytes:
    return canonical_table(name.encode(errors="replace"))


def _refuse(remarks: Iterable[Remark], origins: dict[Place, str]) -> None:
    if problems := [_say(remark, origins) for remark in remarks if remark.fatal]:
        raise ConfigError("\n".join(problems))


def _say(remark: Remark, origins: dict[Place, str]) -> str:
    if not (place := remark.place):
        return remark.text
    origin = next(
        (origins[place[:n]] for n in range(len(place), 0, -1) if place[:n] in origins), "settings"
    )
    return ": ".join(filter(None, (origin, ".".join(map(str, place)), remark.text)))
