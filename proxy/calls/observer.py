"""`mode: observe`. Every call is forwarded, and a second engine is told what happened.

That engine keeps only the sizes of rows. It feeds the real miner, so the model is ready when the
proxy starts to serve.
"""

import asyncio
from collections import OrderedDict, deque

from palpatine.config.settings import Settings
from palpatine.mining.items import prefix_of
from palpatine.mining.traces import Access

from ..core.engine import Engine
from ..core.metrics import Metrics
from ..core.replay import DEFAULT_SIZE, Replay, blank_shape, weigh_size
from ..net.clock import clock

# The latest accesses, which `palpatine advise` replays, and the bytes of their keys.
MAX_RECENT, MAX_RECENT_BYTES = 200_000, 16 * 2**20
_MAX_WAITING = 50_000
_MAX_SIZES = 50_000
_STEPS_PER_BREATH = 16


class Observer:
    def __init__(self, real: Engine) -> None:
        self.engine = engine = Engine(
            _as_if_serving(real.settings),
            Metrics(),
            real.outlet,
            model=real.model,
            epoch=real.epoch,
            weigh=weigh_size,
            shape_of=blank_shape,
        )
        self.recent: deque[Access] = deque()
        self._recent_bytes = 0
        self._waiting: deque[Access] = deque(maxlen=_MAX_WAITING)
        self._sizes: OrderedDict[int, int] = OrderedDict()
        self._usual_size = DEFAULT_SIZE
        self._replay = Replay(
            engine, lambda p, row: self._sizes.get(hash(p + row), self._usual_size)
        )

    def configure(self, settings: Settings) -> None:
        self.engine.configure(_as_if_serving(settings))
        self._replay.predictor.configure()

    def add(self, access: Access) -> None:
        self._waiting.append(access)
        self.recent.append(access)
        self._recent_bytes += len(access.row)
        while len(self.recent) > MAX_RECENT or self._recent_bytes > MAX_RECENT_BYTES:
            self._recent_bytes -= len(self.recent.popleft().row)

    async def work(self) -> None:
        replay, sizes = self._replay, self._sizes
        while self._waiting:
            for _ in range(min(len(self._waiting), _STEPS_PER_BREATH)):
                access = self._waiting.popleft()
                if access.size is not None:
                    sizes[hash(prefix_of(access.table, access.view) + access.row)] = access.size
                    self._usual_size = access.size
                    if len(sizes) > _MAX_SIZES:
                        sizes.popitem(last=False)
                if access.latency:
                    replay.latency += (access.latency - replay.latency) / 16
                replay.step(access)
            await asyncio.sleep(0)
        self.engine.outlet.take_log(self.engine.log)
        while self.engine.cache.sweep(clock() - self.engine.settings.cache.max_age):
            await asyncio.sleep(0)


def _as_if_serving(settings: Settings) -> Settings:
    return settings.vary("cache", audit=0).model_copy(update={"mode": "serve"})
