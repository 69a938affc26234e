"""YAML as a tree of plain text that remembers its lines.

YAML's own typing is not applied: `off` and `2024` stay text until a setting says what they mean.
"""

import re
from typing import Any

import yaml

from .text import encoding_of

Place = tuple[str | int, ...]

# Aliases can multiply a small file without end.
_MAX_VALUES = 200_000
_MAX_DEPTH = 16
_UNDECODED = re.compile("[\udc80-\udcff]")


class ConfigError(Exception):
    """The message names the file, line and key, and is meant for the operator."""


class Document:
    def __init__(self, source: str, data: bytes) -> None:
        self.source = source
        self.lines: dict[Place, int] = {}
        self._count = 0
        root = self._parse(data)
        self.tree = None if root is None else self._plain(root, ())

    def _fail(self, line: int, problem: str) -> ConfigError:
        return ConfigError(f"{self.source}:{line}: {problem}")

    def _parse(self, data: bytes) -> yaml.Node | None:
        try:
            text = data.decode(encoding_of(data), "surrogateescape")
        except UnicodeError:
            raise self._fail(1, "the file's encoding is damaged; save it as UTF-8") from None
        # Bytes of a code page are harmless in a comment. In a value they are refused below.
        text = _UNDECODED.sub("\ufffd", text).rstrip("\x1a\0").replace("\xa0", " ")
        text = re.sub(r"[ \t]+(?=\r|$)", "", text, flags=re.MULTILINE)
        try:
            node: yaml.Node | None = yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            if "'\\t'" in str(error.problem):
                raise self._fail(line, "YAML does not allow a tab here; use spaces") from None
            problem = ", ".join(filter(None, (error.context, error.problem)))
            raise self._fail(line, f"not valid YAML: {problem}") from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise self._fail(line, "a control character; is this a text file?") from None
        except RecursionError:
            raise self._fail(1, "the file nests too deeply") from None
        return node

    def _plain(self, node: yaml.Node, place: Place) -> Any:
        line = node.start_mark.line + 1
        self._count += 1
        if self._count > _MAX_VALUES or len(place) > _MAX_DEPTH:
            raise self._fail(line, "the file is too large or deep; does an alias repeat?")
        self.lines.setdefault(place, line)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, (*place, i)) for i, item in enumerate(node.value)]
        if "\ufffd" in node.value:
            raise self._fail(line, "this value is not UTF-8; save the file as UTF-8")
        return None if node.tag.endswith(":null") else node.value

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        first_seen: dict[str, int] = {}
        for key, value in node.value:
            line, name = key.start_mark.line + 1, key.value
            if not isinstance(key, yaml.ScalarNode) or "\ufffd" in name:
                raise self._fail(line, "a key must be plain UTF-8 text")
            if key.tag.endswith(":merge") and isinstance(value, yaml.MappingNode):
                merged |= self._plain(value, (*place, name))
                continue
            # Two spellings of one table would silently replace each other.
            same = name.removeprefix("default:")
            if same in first_seen:
                dotted = ".".join(map(str, (*place, name)))
                problem = f"duplicate key, first set on line {first_seen[same]}; keep one"
                raise self._fail(line, f"{dotted}: {problem}")
            first_seen[same] = self.lines[*place, name] = line
            own[name] = self._plain(value, (*place, name))
        return {name: value for name, value in (merged | own).items() if value is not None}
