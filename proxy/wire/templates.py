"""A read's template: its bytes without its row. Reads with one template share a route.

A parse reaches a mark by the bytes before it alone. So calls that have one template and the same
number of marks were cut at the same places, and differ in nothing but their rows.
"""

from .layout import ITEM, ITEMS, ROW
from .message import SMALL, Message
from .writer import scratch


def point_template(call: Message) -> bytes | None:
    """Return None unless the call names exactly one row, which is then `marked(call, 0)`."""
    marks = call.marks
    if len(marks) != 4 or call.size > SMALL:
        return None
    return _without(call, marks[1], marks[3])


def batch_templates(call: Message) -> list[tuple[bytes, bytes]] | None:
    """Return the template and row of each item, or None if some item has no one row."""
    marks = call.marks
    last = len(marks) - 4
    if last < 4 or marks[last] != ITEMS or call.size > SMALL:
        return None
    around = _without(call, marks[last + 1], marks[last + 3])
    found: list[tuple[bytes, bytes]] = []
    at = 0
    while at < last:
        if marks[at] != ROW:
            return None
        template, row = around, marked(call, at)
        if marks[at + 4] == ITEM:
            before = call.part(marks[at + 5], marks[at + 1])
            template = b"".join((around, before, call.part(marks[at + 3], marks[at + 7])))
            at += 4
        found.append((template, row))
        at += 4
    return found


def _without(call: Message, start: int, end: int) -> bytes:
    writer = scratch(call.codec)
    writer.string(call.name)
    writer.span(call.buf, call.start, call.start + start)
    writer.span(call.buf, call.start + end, call.start + call.size)
    return writer.take()


def marked(message: Message, at: int) -> bytes:
    return message.part(message.marks[at + 2], message.marks[at + 3])
