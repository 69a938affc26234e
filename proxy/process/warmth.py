"""Saving the hottest keys beside the model, and handing them back after a restart."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

from ..learning import hot_keys
from ..net.clock import clock

log = logging.getLogger(__name__)

_PERIOD = 60.0
_SAVING_SHARE = 0.005  # of the time, at most


class Warmth:
    def __init__(self, model: Path, ask: Callable[..., Awaitable[list[Any]]]) -> None:
        """`ask` puts a question to every worker."""
        self._path, self._ask = hot_keys.beside(model), ask
        self._saves = self._warned = False

    async def run(self) -> None:
        """A file that cannot be read may be a later release's, so it is left alone."""
        try:
            lists = await asyncio.to_thread(hot_keys.load, self._path)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, hot_keys.KeysError) as error:
            log.warning("starting cold, and saving no keys: %s; move the file", error)
            return
        else:
            rows = sum(len(keys.rows) for keys in lists)
            log.info("warming the cache from %d keys in %s", rows, self._path)
            await self._ask("warm", lists)
        self._saves, took = True, 0.0
        while True:
            await asyncio.sleep(max(_PERIOD, took / _SAVING_SHARE))
            start = clock()
            await self.save()
            took = clock() - start

    async def save(self) -> None:
        each = await self._ask("hottest") if self._saves else []
        packed = list(filter(None, chain.from_iterable(zip_longest(*each))))
        try:
            if packed:
                await asyncio.to_thread(hot_keys.save, self._path, packed)
        except OSError as error:
            if not self._warned:
                log.warning("cannot save the hottest keys to %s: %s", self._path, error.strerror)
            self._warned = True
