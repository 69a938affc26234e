"""YAML as a tree of plain text that remembers its lines.

YAML's own typing is not applied: `off` and `2024` stay text until a setting says what they mean.
"""

import re
from typing import Any

import yaml

from .names import canonical_table
from .text import encoding_of

Place = tuple[str | int, ...]

# Aliases can multiply a small file without end.
_MAX_VALUES = 200_000
_MAX_DEPTH = 16
_YAML_TAG = re.compile(r"tag:yaml.org,2002:(?!binary)\w+")
# YAML would take the brackets of [::1]:9090 for a list. A line with quotes is left as it is.
_IPV6 = re.compile(r"(?<![^\s,\[{])(\[(\w*:){2}[\w:.]*\]:\d+|\[::[\w:.]*\])")
_UNQUOTED_LINE = re.compile(r"^[^'\"#\r\n]+(?=#|\r|$)", re.MULTILINE)
_HASHED = re.compile(r" +#\S")
_UNDECODED = re.compile("[\udc80-\udcff]")


class ConfigError(Exception):
    """The message names the file, line and key, and is meant for the operator."""


class Document:
    def __init__(self, source: str, data: bytes) -> None:
        self.source = source
        self.lines: dict[Place, int] = {}
        self.below: set[Place] = set()  # values that start on a later line than their key
        self.hashed: set[Place] = set()  # empty values with a `#` and a word in their place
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
        text = _UNQUOTED_LINE.sub(lambda line: _IPV6.sub(r"'\g<0>'", line[0]), text)
        try:
            node: yaml.Node | None = yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            if "'\\t'" in str(error.problem):
                raise self._fail(line, "YAML does not allow a tab here; use spaces") from None
            problem = ", ".join(filter(None, (error.context, error.problem)))
            cure = _cure("".join(text.splitlines()[line - 1 : line]))
            raise self._fail(line, f"not valid YAML: {problem}{cure}") from None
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
        if line > self.lines.setdefault(place, line):
            self.below.add(place)
        if not _YAML_TAG.fullmatch(node.tag):
            cure = "write a variable as ${NAME}, and quote a value that starts with !"
            raise self._fail(line, f"YAML tags are not understood; {cure}")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, (*place, i)) for i, item in enumerate(node.value)]
        if "\ufffd" in node.value:
            raise self._fail(line, "this value is not UTF-8; save the file as UTF-8")
        if not node.value and _HASHED.match(node.end_mark.buffer or "", node.end_mark.pointer):
            self.hashed.add(place)
        return None if node.tag.endswith(":null") else node.value

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        first_seen: dict[bytes, int] = {}
        for key, value in node.value:
            line, name = key.start_mark.line + 1, key.value
            if not isinstance(key, yaml.ScalarNode) or "\ufffd" in name:
                raise self._fail(line, "a key must be plain UTF-8 text; quote what holds brackets")
            bases = value.value if isinstance(value, yaml.SequenceNode) else [value]
            if key.tag.endswith(":merge") and all(isinstance(b, yaml.MappingNode) for b in bases):
                for base in reversed(bases):
                    merged |= self._plain(base, (*place, name))
                continue
            # Two spellings of one table would silently replace each other.
            same = canonical_table(name.encode(errors="replace"))
            if same in first_seen:
                dotted = ".".join(map(str, (*place, name)))
                problem = f"duplicate key, first set on line {first_seen[same]}; keep one"
                raise self._fail(line, f"{dotted}: {problem}")
            first_seen[same] = self.lines[*place, name] = line
            own[name] = self._plain(value, (*place, name))
        return merged | own


def _cure(line: str) -> str:
    if re.search(r"[{\[].*\$\{|: +[%@*&`]|\".*\\", line):
        return "; put the value in single quotes"
    if re.match(r"\s*\w+(:\S|\s*=)", line):
        return "; write `key: value`, with a space after the colon"
    return "; check the indentation, and that a space follows each key's colon"
