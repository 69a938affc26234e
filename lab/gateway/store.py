"""A table in memory, with HBase's versions, delete markers and TTLs."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

LATEST = 2**63 - 1
Column = tuple[bytes, bytes]
Version = tuple[int, bytes]  # timestamp, value


class NoSuchFamily(Exception):
    pass


@dataclass
class Row:
    cells: dict[Column, dict[int, bytes]] = field(default_factory=dict)
    # Everything at or before the timestamp is hidden, later puts included.
    markers: dict[tuple[bytes, bytes | None], int] = field(default_factory=dict)


class Table:
    def __init__(self, families: dict[bytes, Any]) -> None:
        self.families = families  # Thrift column descriptors
        self.enabled = True
        self.rows: dict[bytes, Row] = {}
        self._clock = 0

    def now(self) -> int:
        self._clock = max(self._clock + 1, int(time.time() * 1000))
        return self._clock

    def parse(self, name: bytes) -> tuple[bytes, bytes | None]:
        family, colon, qualifier = name.partition(b":")
        if family not in self.families:
            raise NoSuchFamily(family)
        return family, qualifier if colon else None

    def put(self, key: bytes, name: bytes, value: bytes, timestamp: int) -> None:
        family, qualifier = self.parse(name)
        versions = self.rows.setdefault(key, Row()).cells.setdefault((family, qualifier or b""), {})
        versions[timestamp] = value
        if len(versions) > self.families[family].maxVersions:
            del versions[min(versions)]

    def delete(self, key: bytes, name: bytes, timestamp: int) -> None:
        markers, target = self.rows.setdefault(key, Row()).markers, self.parse(name)
        markers[target] = max(markers.get(target, -1), timestamp)

    def read(
        self, key: bytes, names: Sequence[bytes] | None, before: int = LATEST, versions: int = 1
    ) -> dict[Column, list[Version]]:
        wanted: dict[bytes, set[bytes]] = {}  # An empty set is the whole family.
        for family, qualifier in map(self.parse, names or list(self.families)):
            chosen = wanted.get(family, set())
            wanted[family] = set() if qualifier is None else chosen | {qualifier}
        row, found = self.rows.get(key) or Row(), {}
        for (family, qualifier), stored in sorted(row.cells.items()):
            if family not in wanted or (wanted[family] and qualifier not in wanted[family]):
                continue
            hidden = max(row.markers.get((family, part), -1) for part in (None, qualifier))
            ttl = self.families[family].timeToLive
            if 0 < ttl < 2**31 - 1:
                hidden = max(hidden, int((time.time() - ttl) * 1000))
            live = sorted((v for v in stored.items() if hidden < v[0] < before), reverse=True)
            if live:
                found[family, qualifier] = live[:versions]
        return found
