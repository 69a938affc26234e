"""A layout: what the scanner expects in a message, and which of its values it marks.

A layout names every container that a call can hold. The gateway reads a container's items as its
IDL types them, whatever types the bytes declare. So only where the two agree is it certain to
find the end of the call where the proxy did.
"""

from typing import Any, NamedTuple

from .codec import LIST, MAP, STRING, STRUCT

# What a marked value is.
NO_ROLE, ROW, TABLE, ITEM, ITEMS, ATTRIBUTES = range(6)


class Spec(NamedTuple):
    """A struct holds specs by field id, and a list or a map with string keys holds one."""

    kind: int
    inside: Any = None
    role: int = NO_ROLE
    union: bool = False  # The gateway reads exactly one field.


def struct_of(fields: dict[int, Spec], role: int = NO_ROLE) -> Spec:
    return Spec(STRUCT, fields, role)


def list_of(item: Spec, role: int = NO_ROLE) -> Spec:
    return Spec(LIST, item, role)


def map_of(value: Spec, role: int = NO_ROLE) -> Spec:
    return Spec(MAP, value, role)


def text(role: int = NO_ROLE) -> Spec:
    return Spec(STRING, None, role)


class Layout:
    """A spec as a tree that can be walked both ways."""

    def __init__(self, spec: Spec, parent: "Layout | None" = None) -> None:
        self.kind, self.role, self.union, self.parent = spec.kind, spec.role, spec.union, parent
        # Of a call's root: its service, and what the method does.
        self.service: Any = None
        self.method: Any = None
        self.item = Layout(spec.inside, self) if spec.kind in (LIST, MAP) else None
        fields = spec.inside if spec.kind == STRUCT else {}
        self.fields: list[Layout | None] = [None] * (max(fields, default=-1) + 1)
        for field_id, field in fields.items():
            self.fields[field_id] = Layout(field, self)


BLANK = Layout(struct_of({}))
