"""A source is a kind of prediction whose record is kept together: a grade, a template, a tree."""

from .adaptive.grades import GRADES

# Whose read makes a prediction come true: its connection's, its host's, or anybody's at any time.
CONNECTION, HOST, ANYONE = range(3)
SEQUENCE = "sequence"
MAX_NAMED, MAX_GRADED = 16384, 256
# Some written rows are read again by chance alone, so fetching them takes a higher bar.
_REREAD = 0.6
# A predictor's own estimate counts as this many predictions.
_ESTIMATE_WEIGHT = 6.0
# The paper's heuristics make no estimate. They are given longer, and stopped only if hopeless.
_BENEFIT_OF_DOUBT, _HOPELESS = 200.0, 0.05


class Source:
    def __init__(self, name: str, estimate: float | None, scope: int) -> None:
        self.name, self.scope = name, scope
        self.estimated, self.estimate = estimate is not None, estimate or 0.0
        self.graded = name == SEQUENCE  # A later read can make the same prediction again.
        self.least = 0.0  # A lower chance never pays.
        self.tried = self.used = 0.0
        self.turn = 0
        self.cached = 0  # its latest predictions whose rows were all in the cache
        self.example: tuple[bytes, bytes] | None = None  # of a template: a row, and a key from it

    def chance(self) -> float:
        """The predictor's estimate, corrected by how the source has fared."""
        if not self.estimated:
            return (self.used + _BENEFIT_OF_DOUBT) / (self.tried + _BENEFIT_OF_DOUBT)
        return (self.used + _ESTIMATE_WEIGHT * self.estimate) / (self.tried + _ESTIMATE_WEIGHT)

    def hopeless(self) -> bool:
        return self.tried >= _BENEFIT_OF_DOUBT and self.used < _HOPELESS * self.tried


class Sources:
    def __init__(self) -> None:
        self._named: dict[str, Source] = {}
        self._graded: dict[bytes, list[Source | None]] = {}

    def named(self, name: str, estimate: float | None, scope: int = CONNECTION) -> Source:
        source = self._named.get(name)
        if source is None:
            if len(self._named) >= MAX_NAMED:
                del self._named[next(iter(self._named))]
            source = self._named[name] = Source(name, estimate, scope)
        source.estimate = estimate or 0.0
        return source

    def examples(self) -> dict[str, tuple[bytes, bytes]]:
        return {name: source.example for name, source in self._named.items() if source.example}

    def rewritten(self, table: bytes, heat: int) -> Source:
        """For rows that are fetched after a write. `heat` is negative if no client has read one."""
        name = f"rewritten {table!r} {min(heat, 3)}"
        source = self.named(name, _REREAD / 2, HOST if heat < 0 else ANYONE)
        source.least = _REREAD
        return source

    def graded(self, table: bytes) -> list[Source | None]:
        """A place for each of a table's grades on one connection, and then for each across them."""
        if table not in self._graded:
            if len(self._graded) >= MAX_GRADED:
                del self._graded[next(iter(self._graded))]
            self._graded[table] = [None] * (2 * len(GRADES))
        return self._graded[table]
