"""A Redis or Valkey primary, its replica, and one Sentinel that decides alone."""

import contextlib
from pathlib import Path
from typing import Any, Self

from redis import Redis

from .processes import LOOPBACK, Process, free_address, redis, wait_for

DATABASE = 3


class Watched(contextlib.ExitStack):
    def __init__(self, folder: Path, primary: str, replica: str, password: str = "") -> None:
        """`primary` and `replica` are programs. The Sentinel is the replica's, with no password."""
        super().__init__()
        self._folder, self._programs, self._password = folder, (primary, replica), password

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self.primary = stack.enter_context(self._start("primary", self._programs[0]))
            source = "--replicaof", *self.primary.address
            stack.enter_context(self._start("replica", self._programs[1], *source))
            address, config = free_address(), self._folder / "sentinel.conf"
            lines = [f"bind {LOOPBACK}", f"port {address.port}"]
            lines += [f"sentinel monitor feed {LOOPBACK} {self.primary.address.port} 1"]
            lines += [f"sentinel auth-pass feed {self._password}"] * bool(self._password)
            config.write_text("\n".join([*lines, "sentinel failover-timeout feed 5000\n"]))
            command = self._programs[1], config, "--sentinel"
            stack.enter_context(Process(command, address, config.with_suffix(".log")))
            self._sentinel: Any = stack.enter_context(Redis(*address, protocol=2))
            self.url = f"redis+sentinel://:{self._password}@{address}/feed/{DATABASE}"
            self.push(stack.pop_all())
        return self

    def kill_primary(self) -> None:
        """Until now the Sentinel is patient, so that a busy machine causes no failover."""

        def ready() -> bool:
            replicas = self._sentinel.sentinel_slaves("feed")
            return any(each["master-link-status"] == "ok" for each in replicas)

        wait_for(ready, "Sentinel to find the replica", 60)
        self._sentinel.sentinel_set("feed", "down-after-milliseconds", 1000)
        self.primary.kill()

    def _start(self, name: str, program: str, *options: object) -> Process:
        (folder := self._folder / name).mkdir()
        login = ("--requirepass", self._password, "--masterauth", self._password)
        options += ("--repl-diskless-sync-delay", 0, *(login if self._password else ()))
        return redis(folder, *options, program=program)
