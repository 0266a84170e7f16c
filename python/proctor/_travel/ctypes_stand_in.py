"""Travels as `ctypes` with a package that wants only the size of a C long, as SymPy does."""

import struct

c_long = "l"
sizeof = struct.calcsize


def __getattr__(name: str) -> object:
    if name.startswith("__"):
        raise AttributeError(name)
    raise ImportError(f"a task has no ctypes.{name}", name="ctypes")
