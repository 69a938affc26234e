"""What the connections of one listening port share."""

import asyncio
import logging

from palpatine.config.units import HostPort

from ..calls.router import Router
from ..core.caller import Caller
from ..core.metrics import Metrics
from ..net.clock import clock

log = logging.getLogger(__name__)

_LOG_PERIOD = 1.0


class Refusals:
    """Each is counted, and each cause is logged at most once a second."""

    def __init__(self, metrics: Metrics) -> None:
        self._counts = metrics.refusals
        self._quiet_until: dict[str, float] = {}

    def __call__(self, transport: asyncio.BaseTransport | None, cause: str, problem: str) -> None:
        self._counts[cause] += 1
        if clock() >= self._quiet_until.get(cause, 0):
            self._quiet_until[cause] = clock() + _LOG_PERIOD
            peer = transport and transport.get_extra_info("peername")
            log.warning("refused %s: %s", HostPort(*peer[:2]) if peer else "a client", problem)

    def out_of_files(self) -> None:
        self(None, "files", "the process is out of file descriptors; raise its limit (ulimit -n)")


class Door:
    def __init__(self, router: Router, address: HostPort) -> None:
        self.router, self.address = router, address
        self.connections: dict[Caller, asyncio.Transport] = {}
        self.refused = Refusals(router.engine.metrics)
        self.draining = False

    def left(self, caller: Caller) -> None:
        caller.gone = caller.closed = True
        self.connections.pop(caller, None)
