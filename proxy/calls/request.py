"""One client's call, from the moment that it is whole until it has its answer."""

import logging
from collections.abc import Awaitable, Callable

from ..core.caller import Caller
from ..core.metrics import Histogram
from ..core.routes import Route
from ..net.clock import clock
from ..upstream.errors import UpstreamError
from ..upstream.exchange import CLIENT, Exchange, Outcome
from ..wire.message import Message

log = logging.getLogger(__name__)

Respond = Callable[[Message, Outcome], None]  # takes the call, and its reply or why there is none


class Request:
    def _begin(self, call: Message, caller: Caller, respond: Respond) -> None:
        self.call, self.caller, self._respond, self.started = call, caller, respond, clock()
        self.over = False

    def finish(self, outcome: Outcome, seconds: Histogram | None) -> None:
        """Every call ends here, once."""
        if not self.over:
            self.over = True
            if seconds is not None:
                seconds.observe(clock() - self.started)
            self._respond(self.call, outcome)

    async def follow(self, work: Awaitable[Message], seconds: Histogram | None) -> None:
        """End as a coroutine does: one that serves a scan, or a call that is seldom made."""
        outcome: Outcome
        try:
            outcome = await work
        except UpstreamError as error:
            outcome = error.with_traceback(None)
        except Exception as error:
            log.exception("serving %r failed", self.call.name)
            outcome = UpstreamError(f"internal error: {error!r}")
        self.finish(outcome, seconds)


def request_of(call: Message, caller: Caller, respond: Respond) -> Request:
    request = Request.__new__(Request)
    request._begin(call, caller, respond)
    return request


class Forward(Exchange):
    """A read that is sent as it came. `done` hears how it ended."""

    def __init__(self, request: Request, route: Route, done: Callable[[Outcome], None]) -> None:
        caller = request.caller
        self.load(request.call, CLIENT, True, caller.identity, route.state.name, caller)
        self._account, self._done = route.account, done

    def answered(self, reply: Message) -> None:
        self._account.received(reply.size)
        self._done(reply)

    def failed(self, error: UpstreamError) -> None:
        self._done(error)
