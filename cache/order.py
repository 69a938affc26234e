"""The order of row keys. Compiled modules use the C in order.pxd instead."""


def before(one: bytes, other: bytes) -> bool:
    return one < other
