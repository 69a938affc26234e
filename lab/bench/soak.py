"""Memory in all and for each entry, idle connections, and very large messages."""

import contextlib
import resource
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from palpatine.cache.entry import OVERHEAD
from palpatine.config.settings import MB, Mining

from ..processes import peak_memory
from .calls import Client, exchange, for_rows, key
from .hits import at_random, take_turns, thrift_target, wide_rows
from .rig import Rig, Row
from .scratch import connect

_CACHE = 64 * MB
_IDLE = 2000
_SMALL_ROWS = 400_000


def memory(rig: Rig) -> Iterator[Row]:
    for size in 100, 10_000:
        count = 10 * _CACHE // (size + OVERHEAD)
        rows = ((key(number), {b"f:v": bytes(size)}) for number in range(count))
        with (
            rig.table(rows) as name,
            rig.proxy(f"cache.size={_CACHE}") as proxy,
        ):
            with connect(proxy.address) as connection:
                table = connection.table(name)
                # Batches are quick, and the miner still sees every row of one this small.
                for start in rig.track(range(0, count, 16), f"{size}-byte rows"):
                    table.rows([key(number) for number in range(start, start + 16)])
            proxy.await_model()
            yield {
                "row_bytes": size,
                "rows": count,
                "proxy_mb": peak_memory(proxy.popen.pid) / MB,
                "proxy_bound_mb": 1.25 * _CACHE / MB + 100,
                "miner_mb": peak_memory(proxy.miner_pid()) / MB,
                "miner_bound_mb": Mining().memory / MB,
            }


def entries(rig: Rig) -> Iterator[Row]:
    """How much the proxy grows for each one-byte row that it keeps. No model arrives meanwhile."""
    rows = ((key(number), {b"f:v": b"1"}) for number in range(_SMALL_ROWS))
    with rig.table(rows) as table, rig.proxy("cache.size=1GB", "mining.interval=0") as proxy:
        requests = for_rows(Client().get(table, key(0)), _SMALL_ROWS)
        reply = exchange(proxy.address, requests[:1])
        target = at_random(rig, proxy.address, requests, reply)
        target.drive(2)
        before = proxy.metrics()
        while proxy.metric("cache_entries") < 0.6 * _SMALL_ROWS:
            target.drive(2)
        after = proxy.metrics()
    added, grown = (
        after(n) - before(n) for n in ("cache_entries", "process_resident_memory_bytes")
    )
    # A reply is kept without its header: a version, the method's name and a sequence number.
    payload = len(key(0)) + reply - (12 + len("getRowWithColumns"))
    yield {
        "entries": added,
        "bytes_an_entry": grown / added,
        "key_and_reply": payload,
        "beside_them": grown / added - payload,
    }


def idle(rig: Rig) -> Iterator[Row]:
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with contextlib.ExitStack() as stack:
        table = stack.enter_context(rig.table(wide_rows()))
        proxies = {count: stack.enter_context(rig.proxy()) for count in (0, _IDLE)}
        targets = {str(n): thrift_target(rig, proxy.address, table) for n, proxy in proxies.items()}
        for _ in range(_IDLE):
            connection = stack.enter_context(socket.create_connection(proxies[_IDLE].address))
            connection.sendall(Client().get(table, key(0)))
        for name, load in take_turns(rig, targets).items():
            yield {"idle_connections": int(name), "hits_per_second": load.per_second}


def large(rig: Rig) -> Iterator[Row]:
    """Time one batch and one scan reply of each size, while another client makes hits."""
    with rig.table(wide_rows()) as hot, rig.proxy() as proxy:
        hits = thrift_target(rig, proxy.address, hot)
        for megabytes in rig.track([25, 100], "large messages"):
            count = megabytes * MB // 1000
            with (
                rig.table() as name,
                connect(proxy.address) as client,
                ThreadPoolExecutor() as pool,
            ):
                batch = client.table(name).batch()
                for number in range(count):
                    batch.put(key(number), {b"f:v": bytes(1000)})
                scan = client.table(name).scan(batch_size=count, limit=count)
                for message, action in ("batch", batch.send), ("scan", lambda s=scan: next(s)):
                    before, work, loads = (
                        proxy.metric("process_cpu_seconds_total"),
                        pool.submit(action),
                        [],
                    )
                    while not work.done():
                        loads.append(hits.drive(0.5, clients=1, rate=500))
                    work.result()
                    yield {
                        "message": message,
                        "mb": megabytes,
                        "proxy_cpu_s": proxy.metric("process_cpu_seconds_total") - before,
                        "worst_hit_ms": 1000 * max(load.worst for load in loads),
                    }
                scan.close()
