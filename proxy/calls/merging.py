"""One call for the misses of several clients, which were waiting for a connection anyway.

Each gets the rows that its own call would have got. If the call fails or is slow, each miss is sent
again alone, so one row's trouble is nobody else's.
"""

from ..core.account import largest_reply
from ..upstream.errors import UpstreamError
from ..upstream.exchange import CLIENT
from ..wire.message import Message
from .fetcher import Fetch


class Merged(Fetch):
    def __init__(self, misses: list[Fetch]) -> None:
        first = misses[0]
        batch = [each for miss in misses for each in miss.batch]
        self.prepare(first.fetcher, batch, CLIENT, None, False, first.identity, None)
        self.members, self._misses = [*misses], misses
        self.group, self.queued, self.deadline = first.group, first.queued, first.deadline
        self.max_reply = largest_reply(self.size)

    def wanted(self) -> bool:
        return bool(self._misses)

    def overdue(self) -> None:
        misses, self._misses = self._misses, []
        for miss in misses:
            miss.group = None
            self.fetcher.gateways.send(miss)

    def conclude(
        self, reply: Message | None, bodies: list[bytes] | None, failure: UpstreamError | None
    ) -> None:
        if bodies is None:
            self.overdue()
            return
        at, misses, self._misses = 0, self._misses, []
        for miss in misses:
            miss.conclude(None, bodies[at : at + miss.rows], None)
            at += miss.rows
