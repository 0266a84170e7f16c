"""Writes plain values as the bytes that `_pool.decode` reads. Numbers are little-endian.

N, T, F   None, True, False
i, f      An int of 32 bits, a float
I, s, b   A length of 32 bits, and so many bytes of an int, of UTF-8 or of bytes
l, t      A count of 32 bits, and the items of a list or a tuple
Q, D      A count, and the items of a list as bare ints of 64 bits or bare floats
x         A byte of length, a type's name, a count, and the parts of a value of that type
"""

from _struct import Struct, pack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_DEPTH = 200

_counted, _int, _float = Struct("<cI").pack, Struct("<ci").pack, Struct("<cd").pack


class NotPlain(Exception):
    """Says what a value holds that cannot come back, and what to return instead."""


def encode(value: "Any", out: bytearray, depth: int = 0) -> None:
    kind = type(value)
    if kind is int:
        if -0x8000_0000 <= value <= 0x7FFF_FFFF:
            out += _int(b"i", value)
        else:
            size = value.bit_length() // 8 + 1
            out += _counted(b"I", size) + value.to_bytes(size, "little", signed=True)
    elif kind is float:
        out += _float(b"f", value)
    elif kind is str or kind is bytes:
        data = value if kind is bytes else value.encode("utf-8", "surrogatepass")
        out += _counted(b"b" if kind is bytes else b"s", len(data))
        out += data
    elif value is None or kind is bool:
        out += b"N" if value is None else b"T" if value else b"F"
    elif depth == MAX_DEPTH:
        raise NotPlain(f"holds itself, or is nested more than {MAX_DEPTH} deep; flatten it")
    elif kind is list and len(value) > 8 and (numbers := _numbers(value)):
        out += numbers
    else:
        if kind is list or kind is tuple:
            out += _counted(b"l" if kind is list else b"t", len(value))
        elif kind is dict:
            value = [*value, *value.values()]
            out += pack("<c14pI", b"x", b"builtins.dict", len(value))
        else:
            from .standard import take_apart

            name, value = take_apart(value)
            out += pack(f"<c{len(name) + 1}pI", b"x", name.encode(), len(value))
        for item in value:
            encode(item, out, depth + 1)


def _numbers(items: "list[Any]") -> bytes:
    """A list of only floats or only machine integers, at the speed of C. Otherwise nothing."""
    kinds = set(map(type, items))
    if kinds == {float}:
        return pack(f"<cI{len(items)}d", b"D", len(items), *items)
    if kinds == {int} and min(items) >= -(1 << 63) and max(items) < 1 << 63:
        return pack(f"<cI{len(items)}q", b"Q", len(items), *items)
    return b""
