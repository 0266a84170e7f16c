"""Rebuilds in a task what `_travel.pack` made."""

from _pickle import loads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def unpack(data: bytes) -> "Any":
    return loads(data)
