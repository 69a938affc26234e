"""The model that proxies leave in Redis for the next one to start with: a signed model file."""

import asyncio
import logging
from typing import Any

from redis.exceptions import RedisError

from ..net.tasks import spawn
from . import protocol
from .protocol import Checker, FeedError

log = logging.getLogger(__name__)

_KEPT_FOR = 7 * 86400
# A proxy that has learned little replaces a model twice the size of its own only when it is stale.
_STALE_AFTER = 3600


class SharedModel:
    def __init__(self, redis: Any, name: str, key: bytes) -> None:
        self._redis, self._name, self._key = redis, name, key
        self._sending = False

    async def fetch(self) -> bytes | None:
        try:
            signed = await self._redis.get(self._name)
            return Checker(self._key).verified(signed) if signed else None
        except (RedisError, OSError, FeedError) as error:
            log.warning("starting without the shared model: %s", error)
            return None

    def offer(self, model: bytes) -> None:
        if not self._sending:
            self._sending = True
            spawn(self._send(model))

    async def _send(self, model: bytes) -> None:
        redis, name = self._redis, self._name
        try:
            stale = await redis.ttl(name) < _KEPT_FOR - _STALE_AFTER
            if stale or 2 * len(model) >= await redis.strlen(name):
                signature = await asyncio.to_thread(protocol.sign, self._key, model)
                await redis.set(name, model + signature, ex=_KEPT_FOR)
        except (RedisError, OSError) as error:
            log.debug("cannot share the model: %s", error)
        finally:
            self._sending = False
