"""A view: everything but the table and row that decides what a read returns, as text.

Views go into traces and saved models, so they belong to no protocol and their spelling is fixed:

    (empty)                 the whole row
    cf:a cf:b               these columns, in this order, percent-escaped
    cf:a?cells.<hex>        another form of result, or further options as a binary Thrift struct
"""

from typing import NamedTuple, cast
from urllib.parse import quote_from_bytes, unquote_to_bytes

from .codec import BINARY, WireError, finish
from .layout import BLANK
from .message import Message
from .methods import Form
from .values import Struct, decode, encode

Column = tuple[bytes, bytes | None]  # A family alone has no qualifier.


class View(NamedTuple):
    form: Form
    columns: list[Column]
    options: Struct

    def __str__(self) -> str:
        text = " ".join(
            ":".join(quote_from_bytes(part, "") for part in column if part is not None)
            for column in self.columns
        )
        if self.form == "row" and not self.options:
            return text
        return f"{text}?{self.form}.{encode(BINARY, self.options).hex()}"

    @classmethod
    def parse(cls, text: str) -> "View":
        """Raises ValueError for text that `str` could not have written."""
        names, _, rest = text.partition("?")
        form, _, digits = (rest or "row.00").partition(".")
        options = bytes.fromhex(digits)
        try:
            finish(Message.reply(BINARY, options).scan(BLANK))
        except WireError as error:
            raise ValueError(f"the options of view {text!r} are damaged") from error
        columns: list[Column] = []
        for name in names.split():
            family, colon, qualifier = name.partition(":")
            columns.append(
                (unquote_to_bytes(family), unquote_to_bytes(qualifier) if colon else None)
            )
        return cls(cast(Form, form), columns, decode(BINARY, options))


def split_column(name: bytes) -> Column:
    family, colon, qualifier = name.partition(b":")
    return family, qualifier if colon else None


def join_column(column: Column) -> bytes:
    return b":".join(part for part in column if part is not None)
