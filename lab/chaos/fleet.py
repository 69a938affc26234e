"""The chaos run for three proxies on Redis."""

import contextlib
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from palpatine.config.units import HostPort

from ..hbase import coprocessor
from ..hbase.cluster import Cluster
from ..processes import Process, redis
from ..sockets import Relay
from .run import Plan, Run, stall

_PROXIES = 3


class Fleet(Run):
    def __init__(
        self,
        cluster: Cluster,
        steady: Process,
        folder: Path,
        plan: Plan,
        address: HostPort,
        tls_options: Sequence[object] = (),
        tls_settings: Sequence[str] = (),
    ) -> None:
        """Redis is started at `address`, where the cluster's coprocessor looks for it."""
        super().__init__(cluster, steady, folder, plan)
        self._address, self._options, self._settings = address, tls_options, tls_settings

    def deploy(self, stack: contextlib.ExitStack) -> dict[str, Callable[[], None]]:
        server = stack.enter_context(redis(self.folder, *self._options, address=self._address))
        paths = [stack.enter_context(Relay(self._address)) for _ in range(_PROXIES)]
        secret = f"feed.secret=file:{coprocessor.secret_file(self.cluster)}"
        for path in paths:
            url = f"redis=redis{'s' * bool(self._options)}://{path.address}"
            self.start_proxy(stack, url, secret, "feed.required=on", *self._settings)

        def restart() -> None:
            server.kill()
            time.sleep(0.5)
            server.start()
            server.wait()

        return {"Redis killed": restart, "Redis cut off": lambda: stall(self.random.choice(paths))}
