"""The feed over one Redis stream, which coprocessors and proxies all write and proxies all read.

No client's call waits for Redis. Whatever may have lost a message breaks the feed.
"""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Iterator
from time import time
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from palpatine.config.names import is_table_name
from palpatine.config.redis_url import parse_redis_url
from palpatine.config.settings import Settings

from ..core.changes import Kind, Record
from ..net.clock import clock
from ..net.tasks import sliced, spawn
from . import protocol
from .outbox import Outbox
from .protocol import PEER, Checker, FeedError, Header
from .receiver import Receiver
from .shared_model import SharedModel

log = logging.getLogger(__name__)

HEARTBEAT, _RETRY = 0.2, 0.25
# Entries in one read, by whether those of the last were small.
_FEW_ENTRIES, _MANY_ENTRIES, _SMALL_ENTRY = 100, 1000, 1024


def connect(settings: Settings) -> Any:
    redis, timeout = settings.redis, settings.feed.timeout
    assert redis.url
    url = parse_redis_url(redis.url.get_secret_value())
    # A command that is quietly sent again, perhaps to another server, would hide a break.
    options: dict[str, Any] = {"retry": Retry(NoBackoff(), 0), "protocol": 2}
    options |= {"socket_timeout": timeout, "socket_connect_timeout": timeout}
    if url.tls:
        authority = redis.tls_ca and str(redis.tls_ca)
        options |= {"ssl": True, "ssl_ca_certs": authority, "ssl_check_hostname": True}
    password = url.password or (redis.password and redis.password.get_secret_value())
    login: dict[str, Any] = {"username": url.user or None, "password": password or None}
    if not url.service:
        host, port = url.addresses[0]
        return Redis(host=host, port=port, db=url.database, **options, **login)
    # A Sentinel may want the same password or none, and refuses the other.
    untyped: Any = Sentinel
    watchers = untyped(url.addresses, sentinel_kwargs=options)
    if password:
        watchers.sentinels += untyped(url.addresses, sentinel_kwargs=options | login).sentinels
    return watchers.master_for(url.service, db=url.database, **options, **login)


class Bus:
    def __init__(self, settings: Settings, receiver: Receiver) -> None:
        self._receiver, self._watch = receiver, receiver.watch
        self._redis, self._stream = connect(settings), f"{settings.redis.prefix}:feed"
        self._length = settings.redis.stream_length
        self._key = b"stream:" + receiver.secret
        self._checker = Checker(self._key)
        # The client would make a dictionary of each entry.
        self._redis.set_response_callback("XREAD", lambda response, **options: response)
        self._direct = settings.feed.address is not None  # Region servers come that way instead.
        self._name = self._watch.own = PEER + secrets.token_hex(8).encode()
        self._outbox, self._sequence = Outbox(), 0
        self._waiting = asyncio.Event()
        self.models = SharedModel(self._redis, f"{settings.redis.prefix}:model", self._key)
        self._tasks = spawn(self._publish()), spawn(self._listen())

    def announce(self, record: Record) -> None:
        self._outbox.add(record)
        self._waiting.set()

    async def stop(self) -> None:
        # Before Python 3.12, the Redis client loses a cancellation that comes as a send ends.
        while running := [task for task in self._tasks if task.cancel()]:
            await asyncio.wait(running, timeout=_RETRY)
        with contextlib.suppress(RedisError, OSError):
            await self._send([*self._take(), Record(Kind.LEAVING, b"", [])])
            await self._redis.aclose()

    def _take(self) -> list[Record]:
        """Dropping rows makes up for any lost record but a TTL's, so those are said again."""
        outbox, records = self._outbox, self._outbox.take()
        if outbox.owes_ttls:
            outbox.owes_ttls, ttls = False, self._receiver.changes.engine.ttls.records(time())
            records[:0] = (record for record in ttls if is_table_name(record.table))
        return records

    async def _send(self, records: list[Record]) -> None:
        """A message that may not have arrived still uses up its number, and the gap says so."""
        message = protocol.encode(Header(self._name, self._sequence, clock(), -1), records)
        self._sequence += 1
        fields = {"m": message + protocol.sign(self._key, message)}
        await self._redis.xadd(self._stream, fields, maxlen=self._length)

    async def _publish(self) -> None:
        while True:
            self._waiting.clear()
            try:
                await self._send(self._take())
            except (RedisError, OSError) as error:
                self._outbox.owes_ttls = True
                self._report(f"cannot write to Redis: {error}")
                await asyncio.sleep(_RETRY)
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(HEARTBEAT):
                        await self._waiting.wait()

    async def _listen(self) -> None:
        while True:
            try:
                await self._follow()
                problem = "the Redis stream was trimmed or replaced before it was read"
            except (RedisError, OSError) as error:
                problem = f"cannot read from Redis: {error}"
            self._report(problem)
            await asyncio.sleep(_RETRY)

    def _report(self, problem: str) -> None:
        # Every live sender is heard again before the feed counts as healthy.
        self._watch.interrupt(problem, until=clock() + _RETRY + 2 * HEARTBEAT)

    async def _follow(self) -> None:
        """Return if the entry that was read last has gone, since later ones may have too."""
        redis, stream = self._redis, self._stream
        while not (latest := await redis.xrevrange(stream, count=1)):
            await asyncio.sleep(HEARTBEAT / 4)
        last = latest[0][0]
        self._watch.interrupt(self._watch.problem or "", until=clock() + 2 * HEARTBEAT)
        count = _FEW_ENTRIES
        while True:
            commands = redis.pipeline(transaction=False)
            commands.xread({stream: last}, count, round(2000 * HEARTBEAT))
            found, kept = await commands.xrange(stream, last, last).execute()
            if not kept:
                return
            if found:
                entries = found[0][1]
                messages = [fields[1] if fields[0] == b"m" else b"" for _, fields in entries]
                small = sum(map(len, messages)) < _SMALL_ENTRY * len(messages)
                last, count = entries[-1][0], _MANY_ENTRIES if small else _FEW_ENTRIES
                arrivals = self._watch.arrivals
                await self._apply(iter(messages))
                if self._watch.arrivals != arrivals:
                    self._outbox.owes_ttls = True
                    self._waiting.set()

    async def _apply(self, messages: Iterator[bytes]) -> None:
        while True:
            try:
                intake = self._receiver.intake
                return await sliced(intake.take(messages, self._checker, None, self._direct))
            except FeedError as error:
                self._receiver.reject("Redis", error)
                self._report(f"a sender on the Redis stream cannot be understood: {error}")
