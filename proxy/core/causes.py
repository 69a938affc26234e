"""Why a row was read from HBase, and what an operator can do about each cause."""

from collections.abc import Mapping
from typing import Any, NamedTuple

COLD, FULL, EXPIRED, WRITTEN, COLUMNS = "cold", "full", "expired", "written", "columns"
UNCACHED, OPTIONS, BATCH, CREDENTIALS = "uncached", "options", "batch", "credentials"
FEED, HELD, LARGE, TTL, SCAN = "feed", "held", "large", "ttl", "scan"


class Cause(NamedTuple):
    meaning: str
    remedy: str


CAUSES = {
    COLD: Cause(
        "The row had not been read yet, and no pattern predicted it.",
        "Nothing, if this falls as the cache warms. List known orders in mining.sequences.",
    ),
    FULL: Cause("The row was not cached, and the cache is full.", "Raise cache.size."),
    EXPIRED: Cause(
        "The cached row had passed its max_age, or a cell's TTL.",
        "Raise cache.max_age. With the coprocessor it can be hours.",
    ),
    WRITTEN: Cause(
        "A write had just dropped the row.",
        "Nothing: the next read must see the write.",
    ),
    COLUMNS: Cause(
        "The row was cached, but with other columns or options.",
        "Read the whole row, or the same columns each time.",
    ),
    UNCACHED: Cause(
        "The settings keep this table out of the cache, or it is one of HBase's own.",
        "Check mode, cache.size, and the table's cache, max_age and coherence.",
    ),
    OPTIONS: Cause(
        "The read has a filter or an option whose answer may change with no write.",
        "See the calls that are cached, in docs/compatibility.md.",
    ),
    BATCH: Cause("One call asked for too many rows.", "Raise limits.batch_rows, or send fewer."),
    CREDENTIALS: Cause(
        "The HTTP call carried credentials that the gateway had not accepted in the last minute.",
        "If a header that names nobody changes with each call, list it in listen.neutral_headers.",
    ),
    FEED: Cause(
        "The row's region was in transit, or its server was not heard, so it could not be trusted.",
        "Run `palpatine doctor`, which names the region server that is not heard.",
    ),
    HELD: Cause(
        "The row or its table was being written, or a failed write to it may yet land.",
        "Look for writes that fail or time out. Each holds its rows for cache.write_quarantine.",
    ),
    LARGE: Cause("The row is too large to keep.", "Raise cache.max_row, or read fewer columns."),
    SCAN: Cause("The scan is too large to keep.", "Raise cache.scan_share, or cache.size."),
    TTL: Cause(
        "The row was about to expire, its family keeps deleted cells, or HBase had not described"
        " the table.",
        "Check that the HBase master is up.",
    ),
}


def largest(rows: Mapping[tuple[str, str], float], most: int = 8) -> list[dict[str, Any]]:
    """Describe the causes that cost the most rows. `rows` is by table and cause."""
    ranked = sorted(filter(rows.get, rows), key=lambda key: -rows[key])[:most]
    return [
        {"table": table, "cause": cause, "rows": int(rows[table, cause]), **CAUSES[cause]._asdict()}
        for table, cause in ranked
    ]
