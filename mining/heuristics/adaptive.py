"""The default heuristic. It offers every prediction that it has, and the governor picks."""

from bisect import bisect_right

from palpatine.config.settings import Prefetch

from .. import checksum
from ..adaptive import templates
from ..adaptive.grades import ACROSS, GRADES
from ..items import Cells
from ..model import Model
from ..sources import CONNECTION, HOST, SEQUENCE, Source, Sources
from ..streams import Stream
from .base import Heuristic, Offers
from .paper import Listed

_MAX_PLANS = 4096
# Programs often read only the start of a list, so its parts are measured apart.
_LIST_PARTS = (3, 5, 10, 20, 50)
_GRADES = len(GRADES)
# MessagePack's tags.
_LIST, _TRIPLE, _NIL, _BIN8, _UINT8, _UINT16 = 0x90, 0x93, 0xC0, 0xC4, 0xCC, 0xCD


class _Templates:
    """Those under one key of the model, each with its sources."""

    def __init__(self, key: bytes) -> None:
        self.key = key
        self.value: bytes | None = None
        self.known: list[tuple[templates.Template, list[Source], bytes]] = []


class _Plan:
    """What is kept at hand for reads with one prefix."""

    def __init__(self, prefix: bytes, sources: Sources) -> None:
        self.prefix, self.version = prefix, -1  # of the model, when its templates were read
        self.graded = sources.graded(prefix[: prefix.index(0)])
        self.from_key = _Templates(templates.FROM_KEY + prefix)
        self.from_cells = _Templates(templates.FROM_CELLS + prefix)


class Adaptive(Heuristic):
    def __init__(
        self, model: Model, settings: Prefetch, listed: dict[bytes, bytes], sources: Sources
    ) -> None:
        super().__init__(model, settings, listed, sources)
        self.samples_cells = self.rereads = True
        self._trees = Listed(model, settings, listed, sources) if listed else None
        self._plans: dict[bytes, _Plan] = {}
        self._last: _Plan | None = None
        self._across = ACROSS

    def predict(self, stream: Stream, prefix: bytes, row: bytes, key: int, offers: Offers) -> None:
        entries, plan = self.model.entries, self._plan(prefix)
        if self._trees is not None:
            self._trees.predict(stream, prefix, row, key, offers)
        for template, sources, origin in plan.from_key.known:
            if template.guard.admits(row) and offers.heeds(sources[0]):
                _apply(template, sources, origin, row, {}, offers)
        pair = checksum.crc(row, checksum.crc(prefix, stream.key ^ 1))
        triple = checksum.crc(row, checksum.crc(prefix, stream.pair ^ 2))
        stream.key, stream.pair = key, pair
        value = entries.get(key ^ self._across)
        if value is not None:
            _offer(value, prefix, plan.graded, _GRADES, offers)
            return
        value = entries.get(triple)
        if value is not None and _offer(value, prefix, plan.graded, 0, offers):
            return
        value = entries.get(pair)
        if value is not None and _offer(value, prefix, plan.graded, 0, offers):
            return
        value = entries.get(key)
        if value is not None:
            _offer(value, prefix, plan.graded, 0, offers)

    def reads_cells(self, prefix: bytes, row: bytes, offers: Offers) -> bool:
        for template, sources, _ in self._plan(prefix).from_cells.known:
            if template.guard.admits(row) and offers.heeds(sources[0]):
                return True
        return False

    def follow(self, prefix: bytes, row: bytes, cells: Cells, offers: Offers) -> None:
        for template, sources, origin in self._plan(prefix).from_cells.known:
            if template.guard.admits(row):
                _apply(template, sources, origin, row, cells, offers)

    def _plan(self, prefix: bytes) -> _Plan:
        plan = self._last
        if plan is None or plan.prefix is not prefix:
            plan = self._plans.get(prefix)
            if plan is None:
                if len(self._plans) >= _MAX_PLANS:
                    self._plans.clear()
                plan = self._plans[prefix] = _Plan(prefix, self.sources)
            self._last, plan.prefix = plan, prefix
        if plan.version != self.model.version:
            plan.version = self.model.version
            self._update(plan.from_key)
            self._update(plan.from_cells)
        return plan

    def _update(self, held: _Templates) -> None:
        value = self.model.entries.get(held.key)
        if value is not held.value:
            held.value, held.known = value, []
            for template in templates.unpack(value) if value else ():
                name, scope = template.source, HOST if template.across else CONNECTION
                parts = range(1 + len(_LIST_PARTS) if templates.is_list(template.recipe) else 1)
                sources = [self.sources.named(f"{name} {n}", template.chance, scope) for n in parts]
                held.known.append((template, sources, name.encode()))


def _apply(
    template: templates.Template,
    sources: list[Source],
    origin: bytes,
    row: bytes,
    cells: Cells,
    offers: Offers,
) -> None:
    for place, key in enumerate(templates.derive(template.recipe, row, cells)):
        source = sources[bisect_right(_LIST_PARTS, place)]
        if source.example is None:
            source.example = row, key
        offers.offer(source, template.target, key, template.level, origin)


def _offer(
    value: bytes, prefix: bytes, graded: list[Source | None], first: int, offers: Offers
) -> bool:
    """Walk an entry where it lies: see `grades.py`. Its grades' sources start at `first`.

    Say whether it rests on enough occurrences to need no help from a shorter context.
    """
    at, grade = 1, 0
    for _ in range(value[0] - _LIST):
        if value[at] != _TRIPLE:
            return False
        grade, at = value[at + 1], at + 2
        if grade == _UINT8:
            grade, at = value[at], at + 1
        elif grade == _UINT16:
            grade, at = value[at] * 256 + value[at + 1], at + 2
        row, end = _start(value, at), _end(value, at)
        at = end + 1 if value[end] == _NIL else _end(value, end)
        source = graded[first + grade]
        if source is None:
            scope = HOST if first else CONNECTION
            source = graded[first + grade] = Source(SEQUENCE, GRADES[grade].chance, scope)
        if offers.heeds(source):
            other = prefix if at == end + 1 else value[_start(value, end) : at]
            level = grade // 2 % 3
            offers.offer(source, other, value[row:end], 5 if level == 2 else level + 1, b"")
    return grade // 30 % 4 >= 2


def _start(value: bytes, at: int) -> int:
    return at + (2 if value[at] == _BIN8 else 3)


def _end(value: bytes, at: int) -> int:
    size = value[at + 1] if value[at] == _BIN8 else value[at + 1] * 256 + value[at + 2]
    return _start(value, at) + size
