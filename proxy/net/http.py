"""Reading an HTTP body within the memory budget."""

import aiohttp

from ..wire.codec import WireError
from ..wire.message import SMALL
from .budget import Account


async def read_body(
    content: aiohttp.StreamReader, length: int | None, limit: int, account: Account
) -> bytearray:
    body = bytearray()
    account.hold(1, half_sent=True)
    while max(len(body), length or 0) <= limit:
        if len(body) > SMALL:
            await account.turn()
        chunk = await content.read(SMALL)
        body += chunk
        account.hold(len(body), half_sent=bool(chunk))
        if not chunk:
            return body
    raise WireError(f"a message of {length or len(body)} bytes or more passes limits.message")
