"""Where an engine's news goes. Each kind of process has its own; this one discards it all."""

from typing import Any

from palpatine.mining.traces import Access

from .changes import Record


class Outlet:
    announces = False  # Whether anyone listens to `announce`.

    def take_log(self, log: list[Any]) -> None:
        """Pass the access log to the miner, and empty it."""
        log.clear()

    def tap(self, access: Access) -> None:
        """Hear of every access, while the settings ask for a trace or for observing."""

    def announce(self, record: Record) -> None:
        """Tell other proxies of a write that was made through this one."""
