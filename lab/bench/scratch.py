"""Scratch tables, which may be on a user's own cluster and so must not be left there."""

import contextlib
import secrets
import signal
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import happybase
from thriftpy2.thrift import TException

from palpatine.config.units import HostPort

from .. import LabError

Cells = dict[bytes, bytes]
_STEP = 1000  # rows written or read between chances to interrupt


def connect(address: HostPort, **options: Any) -> Any:
    try:
        return contextlib.closing(happybase.Connection(*address, timeout=300_000, **options))
    except (TException, OSError):
        raise LabError(f"cannot connect to {address}") from None


@contextlib.contextmanager
def scratch_table(gateway: HostPort, rows: Iterable[tuple[bytes, Cells]] = ()) -> Iterator[str]:
    """Make a table with one family, `f`, and remove it afterwards."""
    name = f"palpatine_scratch_{secrets.token_hex(4)}"
    with contextlib.ExitStack() as stack:
        with connect(gateway) as connection:
            with _uninterrupted():
                _create(gateway, connection, name)
                stack.callback(_remove, gateway, name)
            _load(connection.table(name), iter(rows))
        yield name


def _create(gateway: HostPort, connection: Any, name: str) -> None:
    try:
        connection.create_table(name, {"f": {"max_versions": 1, "block_cache_enabled": True}})
    except (TException, OSError) as error:
        needs = "an unframed, binary Thrift1 gateway that lets it create tables"
        raise LabError(f"this needs {needs}; {gateway} gave {error!r}") from None


def _load(table: Any, rows: Iterator[tuple[bytes, Cells]]) -> None:
    while some := list(islice(rows, _STEP)):
        with _uninterrupted(), table.batch(batch_size=_STEP) as batch:
            for key, cells in some:
                batch.put(key, cells)
    # This brings whatever was flushed into the block cache.
    with contextlib.closing(table.scan()) as scan:
        while True:
            with _uninterrupted():
                if not list(islice(scan, _STEP)):
                    return


def _remove(gateway: HostPort, name: str) -> None:
    with _uninterrupted(), connect(gateway) as connection:
        connection.delete_table(name, disable=True)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off a first Ctrl-C or SIGTERM: HBase would finish a call that we walked away from."""
    held: list[int] = []

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def hold(number: int, frame: object) -> None:
        held.append(number)
        restore()

    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in handlers:
        signal.signal(number, hold)
    try:
        yield
    finally:
        restore()
        if held:
            signal.raise_signal(held[0])
