"""The ways in which a view's answer may change with no write, and with no sign in the reply."""

from .codec import I32, I64, MAP, STRING, STRUCT
from .filters import filter_of
from .values import Struct, get
from .views import View

# It reads the past. HBase keeps surplus versions only until it next flushes or compacts.
PAST = 1
# It skips or tests cells that it does not show, and one of those may expire.
BLIND = 2
# It asks for several versions. Under MIN_VERSIONS, HBase may show an expired one too many.
VERSIONED = 4
_LATEST = 2**63 - 1


def hazards_of(view: View) -> int:
    """Options of the two services that share a field id differ in type."""
    options = view.options
    versioned = VERSIONED * ((get(options, 2, I32) or get(options, 5, I32) or 1) > 1)
    if view.form in ("range", "prefix"):
        key, value, by_family = get(options, 13, MAP) or (STRING, STRUCT, [])
        spans = [span for _, span in by_family] if (key, value) == (STRING, STRUCT) else []
        past = _ends_early(get(options, 3, I64), [get(options, 6, STRUCT), *spans])
        return PAST * past | versioned
    past = get(options, 3, I64) is not None or _ends_early(
        get(options, 1, I64), [get(options, 4, STRUCT)]
    )
    text = get(options, 6, STRING)
    blind = BLIND * bool(get(options, 13, I32)) | (filter_hazards(text) if text else 0)
    return PAST * past | blind | versioned


def filter_hazards(text: bytes) -> int:
    known = filter_of(text)
    return BLIND if known is None or known.blind else 0


def _ends_early(before: int | None, spans: list[Struct | None]) -> bool:
    ends = [before, *(get(span, 2, I64) for span in spans if span)]
    return any(end is not None and end < _LATEST for end in ends)
