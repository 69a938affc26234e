"""The read path, for one row or many, in both services and every dialect.

    identify ─▶ look up ─┬─ hit ───────────────────────────────▶ reply ─▶ note
                         └─ join a fetch, or take a token and send ─▶ reply ─▶ note

Noting a read counts it, logs it for the miner, and predicts from it.
"""

import asyncio

from palpatine.mining.items import prefix_of

from ..core.causes import BATCH, CREDENTIALS, OPTIONS, UNCACHED
from ..core.engine import Engine
from ..core.predictor import Predictor
from ..core.routes import Route, Routes
from ..net.clock import clock
from ..wire import methods
from ..wire.message import SMALL
from ..wire.reads import parse_read
from ..wire.templates import batch_templates, marked, point_template
from .fetcher import Fetcher, slice_is_over
from .misses import Read, Waits, Want
from .replies import Bypass, Replies
from .request import Request


class Reads:
    def __init__(
        self, engine: Engine, fetcher: Fetcher, predictor: Predictor, replies: Replies
    ) -> None:
        self._engine, self._replies = engine, replies
        self._waits = Waits(fetcher, predictor, replies)
        self._hit_seconds = engine.metrics.call_seconds["hit"]
        self.configure()

    def configure(self) -> None:
        self._batch_rows = self._engine.settings.limits.batch_rows
        self._replies.configure()

    def serve(self, request: Request, method: methods.Read, routes: Routes) -> None:
        call = request.call
        if method.many:
            found = batch_templates(call)
            keys = None if found is None else routes.keys_for(found)
            if keys is None or len(keys) > self._batch_rows:
                self._serve_parsed(request, method, routes, found)
            else:
                self._serve_batch(request, keys)
        else:
            template = point_template(call)
            known = routes.templates.get(template) if template is not None else None
            if known is None:
                found = None if template is None else [(template, marked(call, 0))]
                self._serve_parsed(request, method, routes, found)
            elif isinstance(known, tuple) and not self._replies.taps:
                self._bypass(request, known[0], 1, known[1])
            elif isinstance(known, Route):
                self._serve_point(request, known, marked(call, 0))
            else:
                self._serve_parsed(request, method, routes, None)

    def _serve_parsed(
        self,
        request: Request,
        method: methods.Read,
        routes: Routes,
        templates: list[tuple[bytes, bytes]] | None,
    ) -> None:
        """Decode a call whose template is not known, and remember its route."""
        read = parse_read(self._engine.service, request.call, method)
        asked = read.keys or []
        keys = [(r, row) for s, row in asked if (r := routes.find(prefix_of(read.table, s.text)))]
        cause = None
        if request.caller.identity is not None and not request.caller.identity.cached:
            cause = CREDENTIALS
        elif read.rows > self._batch_rows or (method.many and request.call.size > SMALL):
            cause = BATCH
        elif not keys or len(keys) < read.rows:
            cause = UNCACHED if asked else OPTIONS
        if cause is not None:
            if templates and not method.many:
                routes.remember(templates[0][0], (read.table, cause))
            self._bypass(request, read.table, read.rows, cause, [(s.text, row) for s, row in asked])
            return
        if templates and [row for _, row in templates] == [row for _, row in keys]:
            for at, (template, _) in enumerate(templates):
                routes.remember(template, keys[at][0])
        if method.many:
            self._serve_batch(request, keys)
        else:
            self._serve_point(request, keys[0][0], keys[0][1])

    def _serve_point(self, request: Request, route: Route, row: bytes) -> None:
        now, lookup = request.started, self._waits.lookup
        body = lookup.cached(route, row, 1, now)
        if body is None:
            read = Read(self._waits, request, False)
            read.wants.append(read.miss(route, row))
            read.start()
            return
        source, entry = lookup.source, lookup.entry
        assert source is not None
        assert entry is not None
        outcome = self._replies.use(route, row, body, entry)
        route.account.delivered(len(body))
        if len(body) <= SMALL:
            request.finish(request.call.answer(body), self._hit_seconds)
        else:
            self._replies.deliver(request, [body])
        self._waits.predictor.observe(request.caller, source, row, outcome, now)
        self._waits.predictor.replied(request.caller, source, row, entry.body, now)
        if self._replies.taps:
            self._replies.tap(request, route.state.name, route.shape.text, row, len(body), None)

    def _serve_batch(self, request: Request, keys: list[tuple[Route, bytes]]) -> None:
        self.look_up(Read(self._waits, request, True), keys, {})

    def look_up(
        self, read: Read, keys: list[tuple[Route, bytes]], missed: dict[tuple[Route, bytes], Want]
    ) -> None:
        """Find the rest of a batch's rows. That goes in slices, since it may cut columns."""
        lookup, now, first = self._waits.lookup, clock(), len(read.wants)
        for at in range(first, len(keys)):
            if slice_is_over(at - first, now):
                asyncio.get_running_loop().call_soon(self.look_up, read, keys, missed)
                return
            route, row = key = keys[at]
            want = missed.get(key)
            if want is None:
                body = lookup.cached(route, row, len(keys), now)
                if body is None or lookup.entry is None:
                    want = missed[key] = read.miss(route, row)
                else:
                    want = Want(read, route, row, self._replies.use(route, row, body, lookup.entry))
                    want.source, want.body = lookup.source or route, body
            read.wants.append(want)
        read.start()

    def _bypass(
        self,
        request: Request,
        table: bytes,
        rows: int,
        cause: str,
        keys: list[tuple[str, bytes]] | None = None,
    ) -> None:
        self._waits.fetcher.gateways.send(Bypass(self._replies, request, table, rows, cause, keys))
