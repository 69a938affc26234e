"""Checking each gateway's health, and which service they all give."""

import asyncio
import logging
import math
from collections.abc import Callable

from ..net.clock import clock
from ..net.tasks import spawn
from ..wire.methods import UNIDENTIFIED, Service
from .errors import Unreachable, UpstreamError
from .gateway import Gateway

log = logging.getLogger(__name__)


class Health:
    def __init__(self, gateways: list[Gateway], adopt: Callable[[Service], None]) -> None:
        """`adopt` hears of each new service."""
        self.service: Service | None = None
        self._all, self._adopt = gateways, adopt
        self._checks: dict[Gateway, asyncio.Task[None]] = {}
        self._watchers: list[asyncio.Task[None]] = []

    def start(self) -> None:
        self._watchers = [spawn(self._watch(gateway)) for gateway in self._all]

    def stop(self) -> None:
        for task in (*self._watchers, *self._checks.values()):
            task.cancel()

    @property
    def problem(self) -> str | None:
        """Why no gateway is up, or None if one is."""
        problems = [gateway.problem for gateway in self._all if gateway.problem]
        return "; ".join(problems) if len(problems) == len(self._all) else None

    @property
    def needs(self) -> list[str]:
        return list(filter(None, map(needs, self._all)))

    async def identify(self) -> Service:
        """Return the service, looking for a gateway now if none has answered yet."""
        checks = {self._check(gateway) for gateway in self._all} if not self.service else set()
        settings = self._all[0].settings
        deadline = clock() + min(settings.timeout, 2 * settings.connect_timeout)
        while checks and not self.service and clock() < deadline:
            _, checks = await asyncio.wait(
                checks, timeout=deadline - clock(), return_when=asyncio.FIRST_COMPLETED
            )
        if self.service is None:
            raise Unreachable(self.problem)
        return self.service

    async def _watch(self, gateway: Gateway) -> None:
        while True:
            await self._check(gateway)
            await asyncio.sleep(gateway.settings.health_interval)

    def _check(self, gateway: Gateway) -> "asyncio.Task[None]":
        if gateway not in self._checks or self._checks[gateway].done():
            self._checks[gateway] = spawn(self._probe(gateway))
        return self._checks[gateway]

    async def _probe(self, gateway: Gateway) -> None:
        try:
            await gateway.probe()
        except UpstreamError as error:
            report(gateway, str(error))
            return
        assert gateway.service
        if gateway.service is not self.service:
            others = [other for other in self._all if other is not gateway]
            if self.service and any(other.problem is None for other in others):
                mismatch = f"serves {gateway.service.name}, and the others {self.service.name}"
                report(gateway, f"gateway {gateway.address} {mismatch}")
                return
            self.service = gateway.service
            self._adopt(gateway.service)
        if gateway.problem:
            gateway.problem, gateway.closes_idle_after = None, math.inf
            speaks = f"{gateway.service.name}, {gateway.speech}" if gateway.speech else "SASL"
            log.info("gateway %s is up: %s", gateway.address, speaks)
            if need := needs(gateway):
                log.warning("%s", need)


def needs(gateway: Gateway) -> str | None:
    """What the proxy lacks to cache from a gateway."""
    if gateway.service is not UNIDENTIFIED:
        return None
    how, cure = "HTTP credentials", "upstream.headers_file"
    if gateway.speech is None:
        how, cure = "Kerberos (SASL)", "kerberos.keytab"
    elif gateway.guard.challenge == "negotiate":
        how, cure = "Kerberos (SPNEGO)", "kerberos.keytab"
    return f"gateway {gateway.address} requires {how}: calls pass uncached until {cure} is set"


def report(gateway: Gateway, problem: str) -> None:
    if problem != gateway.problem:
        log.warning("%s", problem)
    gateway.problem = problem
