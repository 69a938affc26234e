"""What every process of the proxy does to keep itself in order."""

import asyncio
import contextlib
import gc
import inspect
import logging
import resource
from collections.abc import Callable

from palpatine.config.settings import Settings

from ..net.tasks import spawn

log = logging.getLogger(__name__)

TICK = 0.1
# A full garbage collection walks every cached entry while clients wait. Entries are freed by their
# reference counts, so young objects are collected every tick and the rest only this often.
_FULL_COLLECTION = 3600.0


class Housekeeping:
    """Each is a function, plain or asynchronous, and the seconds between its runs."""

    def __init__(self, *jobs: tuple[Callable[[], object], float]) -> None:
        self._tasks = [spawn(_repeat(*job)) for job in jobs]

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()


async def _repeat(job: Callable[[], object], period: float) -> None:
    while True:
        await asyncio.sleep(period)
        try:
            if inspect.isawaitable(result := job()):
                await result
        except Exception:
            log.exception("housekeeping failed")


def set_up_logging(settings: Settings, who: str = "") -> None:
    form = f"%(asctime)s %(levelname)s {who}%(message)s"
    logging.basicConfig(level=settings.log_level.upper(), format=form)


def prepare_process(settings: Settings) -> Housekeeping:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if 0 <= files < settings.limits.connections:
        log.warning("only %d files may be open, which is under limits.connections", files)
    gc.freeze()
    gc.disable()
    return Housekeeping((lambda: gc.collect(1), TICK), (gc.collect, _FULL_COLLECTION))
