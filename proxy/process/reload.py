"""Applying the config file again, when it changes or on SIGHUP."""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from palpatine.config import loader
from palpatine.config.document import ConfigError
from palpatine.config.settings import Settings

log = logging.getLogger(__name__)

_POLL = 0.25


class Reloader:
    """Compares the file's bytes, so it follows renames and swapped links as well as edits."""

    def __init__(self, path: Path | None, overrides: Sequence[str]) -> None:
        self._path, self._overrides = path, overrides
        self._applied: bytes | str = loader.read(path) if path else b""
        self.settings = loader.parse(str(path), self._applied, overrides)
        self._asked = asyncio.Event()

    def request(self) -> None:
        if self._path is None:
            log.info("there is no config file to reload")
        self._asked.set()

    async def watch(self, apply: Callable[[Settings], None], results: Counter[str]) -> None:
        previous = self._applied
        while self._path:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._asked.wait(), _POLL)
            asked = self._asked.is_set()
            self._asked.clear()
            try:
                current: bytes | str = await asyncio.to_thread(loader.read, self._path)
            except ConfigError as error:
                current = str(error)
            # A file that is still being written differs from one look to the next.
            if asked or (current == previous and current != self._applied):
                self._applied = current
                results[await self._reload(current, apply)] += 1
            previous = current

    async def _reload(self, data: bytes | str, apply: Callable[[Settings], None]) -> str:
        try:
            if isinstance(data, str):
                raise ConfigError(data)
            settings = await asyncio.to_thread(
                loader.parse, str(self._path), data, self._overrides, running=self.settings
            )
        except ConfigError as error:
            log.error("config not reloaded; keeping the old settings: %s", error)
            return "rejected"
        self.settings = settings
        apply(settings)
        log.info("reloaded %s", self._path)
        return "applied"
