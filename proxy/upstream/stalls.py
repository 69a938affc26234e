"""Naming the tables whose calls HBase keeps waiting."""

import logging
from collections import Counter

from palpatine.config.names import escape, is_table_name

from .queue import STALLED

log = logging.getLogger(__name__)

MAX_NAMED = 20  # at a time, in the metric and in the log
# A table is said to answer again after this long with no stalled call, so that the log is quiet.
_RECOVERED = 30.0


class Stalls:
    def __init__(self) -> None:
        self.calls: dict[bytes, int] = {}  # stalled or waiting behind those, by table
        self._logged: dict[bytes, float] = {}  # when each was last seen to be stalled

    def update(self, calls: dict[bytes, int], now: float) -> None:
        if not (calls or self.calls or self._logged):
            return
        worst = Counter({table: n for table, n in calls.items() if is_table_name(table)})
        self.calls = dict(worst.most_common(MAX_NAMED))
        for table in [table for table, seen in self._logged.items() if now - seen > _RECOVERED]:
            del self._logged[table]
            log.info("table %s is no longer stalled", escape(table))
        for table in self.calls:
            if table not in self._logged and len(self._logged) < MAX_NAMED:
                problem = "table %s is stalled: HBase has kept a call waiting for %gs"
                log.warning(problem, escape(table), STALLED)
            elif table not in self._logged:
                continue
            self._logged[table] = now
