"""Gives each call its own randomness, whichever task it is in and whatever ran there before.

The sandbox has one stream for a whole task, so the two ways to it are replaced: `os.urandom`, and
the seeding of a generator that is given no seed.
"""

import _random
import os
import posix

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_Twister = _random.Random
_key = b""
_draws = 0
# The generator behind the functions of `random`, once that module is imported.
_shared: "Any" = None


def urandom(size: int, /) -> bytes:
    from _sha3 import shake_256  # type: ignore[import-not-found]

    global _draws
    if size < 0:
        raise ValueError("negative argument not allowed")
    _draws += 1
    data: bytes = shake_256(_key + _draws.to_bytes(8, "little")).digest(size)
    return data


class Random(_Twister):
    def seed(self, n: object = None, /) -> None:
        global _shared
        if _shared is None and type(self).__module__ == "random":
            # It draws nothing, or the call that imports `random` would differ from the others.
            _shared, n = self, int.from_bytes(_key, "little")
        super().seed(int.from_bytes(urandom(32), "little") if n is None else n)


def install() -> None:
    """Must come before `random` is imported."""
    os.urandom = posix.urandom = urandom
    _random.Random = Random  # type: ignore[misc]


def begin(key: bytes) -> None:
    """From here on, all randomness follows from `key`."""
    global _key, _draws
    _key, _draws = key, 0
    if _shared is not None:
        _Twister.seed(_shared, int.from_bytes(key, "little"))
        _shared.gauss_next = None
