"""One client's Thrift connection.

Calls are served one at a time, as a gateway serves them, so replies keep their order.
"""

import logging

from ..core.caller import Caller
from ..net.budget import Account
from ..net.link import UNCOUNTED, Link
from ..upstream.exchange import Outcome
from ..wire.codec import CALL, ONEWAY, WireError
from ..wire.framing import Dialect, Splitter
from ..wire.message import SMALL, Message
from .door import Door

log = logging.getLogger(__name__)

# A refused client may still be sending. Closing at once would reset the connection, and it would
# never see why.
_LINGER = 10.0


class Client(Link):
    def __init__(self, door: Door, caller: Caller, dialect: Dialect, sealed: bool = False) -> None:
        Link.__init__(self)
        self._door, self._caller = door, caller
        self._codec, self._framed = dialect.codec, dialect.framed or sealed
        self._router = router = door.router
        self._routes = router.engine.routes(dialect.codec, caller.port, caller.identity)
        self._splitter = Splitter(dialect, router.gateways.limits)
        self._splitter.layouts = router.layouts
        self._account = Account(router.budget, self._advance, self.refuse)
        self._respond = self._reply
        self._serving = -1  # the size of the call that is being served, if one is
        self._reading, self._draining = True, door.draining
        self._ending = self._refused = self._advancing = self._counted = False
        self.configure()

    def configure(self) -> None:
        self._splitter.limit(self._router.gateways.limits)
        self._pipeline = self._router.engine.settings.limits.pipeline

    def data_received(self, data: bytes) -> None:
        if not self._refused:
            self._splitter.feed(data)
            self._advance()

    def wrote(self) -> None:
        self._advance()

    def eof_received(self) -> bool:
        self._ending = self._caller.closed = True  # What it has sent is still answered.
        self._advance()
        return not self._refused and self.transport.can_write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        Link.connection_lost(self, exc)
        self._splitter.clear()
        self._respond = None  # type: ignore[assignment]  # Cycles are seldom collected.
        self._account.close()
        self._door.left(self._caller)

    def drain(self) -> None:
        """Close once the calls that have begun to arrive are answered."""
        self._draining = True
        self._advance()

    def refuse(self, cause: str, problem: str) -> None:
        """Say why in Thrift, if the call has got far enough to be answered, and hang up."""
        self._door.refused(self.transport, cause, problem)
        self._refused, name, sequence = True, self._splitter.name, self._splitter.sequence
        self._splitter.clear()
        self._account.close()
        self.flush()
        if self.unsent or self._serving >= 0:
            self.transport.abort()
            return
        if name is not None:
            call = Message(self._codec, name, CALL, sequence, b"")
            self._send(call, self._router.failure(call, problem))
        self.flush()
        self._set_reading(True)
        if self.transport.can_write_eof() and not self.transport.is_closing():
            self.transport.write_eof()
        self.loop.call_later(_LINGER, self.transport.abort)

    def _advance(self) -> None:
        """Serve what is buffered, as far as is fair to other clients."""
        if self.closed or self._refused or self._advancing:
            return
        splitter, turn = self._splitter, self._pipeline
        self._advancing = True
        while turn and self._serving < 0 and not self.unsent and splitter.ready():
            try:
                call = splitter.next()
                if call is not None and call.kind not in (CALL, ONEWAY):
                    raise WireError("the message is not a call")
            except WireError as error:
                self._reject(str(error))
                return
            if call is None:
                break
            turn -= 1
            self._serve(call)
        self._advancing = False
        self._settle()

    def _serve(self, call: Message) -> None:
        call.kind = CALL  # No HBase method is one-way: the gateway would answer it.
        self._serving = call.size
        self._router.calls += 1
        try:
            self._router.start(call, self._caller, self._routes, self._respond)
        except Exception:
            log.exception("serving %r failed", call.name)
            self.closed = True
            self.transport.abort()

    def _reply(self, call: Message, outcome: Outcome) -> None:
        self._serving = -1
        self._router.calls -= 1
        if isinstance(outcome, Message):
            self._send(call, outcome)
        else:
            self._send(call, self._router.failure(call, str(outcome)))
        if not self._advancing:
            if self._splitter.ready():  # The read that has just ended is noted before the next.
                self._continue_soon()
            else:
                self._advance()

    def _send(self, call: Message, reply: Message) -> None:
        self.send_message(self._codec, self._framed, call.name, call.sequence, reply)

    def _reject(self, problem: str) -> None:
        self._advancing = False
        self.refuse("bad_call", problem)

    def _settle(self) -> None:
        buffered, waiting = self._splitter.size(), self._serving >= 0 or self.unsent > 0
        more = not waiting and self._splitter.ready()
        held = buffered + self.unsent + (self._serving if self._serving > UNCOUNTED else 0)
        if held or self._counted:
            self._counted, self._account.serving = held > 0, self._serving >= 0
            self._account.hold(held, buffered > 0 and not waiting)
            if self._refused:
                return
        if waiting:
            self._set_reading(buffered <= UNCOUNTED)
        else:
            self._set_reading(not more and (buffered <= SMALL or self._account.may_grow()))
        if more:
            self._continue_soon()
        elif not waiting and (self._ending or (self._draining and not buffered)):
            self.flush()
            self.transport.close()

    def _continue_soon(self) -> None:
        self._advancing = True
        self.loop.call_soon(self._continue)

    def _continue(self) -> None:
        self._advancing = False
        self._advance()

    def _set_reading(self, reading: bool) -> None:
        if reading != self._reading and not self._ending and not self.transport.is_closing():
            self._reading = reading
            (self.transport.resume_reading if reading else self.transport.pause_reading)()
