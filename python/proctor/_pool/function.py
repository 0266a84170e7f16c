"""A function as it was when it was submitted, and the keys of its calls' random streams."""

import functools
import hashlib
from collections.abc import Callable

from .._travel import Parcel, pack

# Counting a call's repeats takes about 100 bytes for each different call.
MAX_COUNTED_CALLS = 1 << 20


class Function:
    def __init__(self, function: Callable[..., object], previous: "Function | None") -> None:
        self.parcel: Parcel = pack(function)
        self.digest: bytes
        if previous is not None and previous.parcel == self.parcel:
            # The calls of a loop of `submit` then share one copy while they wait.
            self.parcel, self.digest = previous.parcel, previous.digest
        else:
            self.digest = hashlib.blake2b(self.parcel.data, digest_size=32).digest()
        while isinstance(function, functools.partial):
            function = function.func
        # Closures and partials of one piece of code likely cost alike, so they share batches.
        self.kind: tuple[object, object] = (
            getattr(function, "__code__", type(function)),
            getattr(function, "__qualname__", None),
        )


class Keys:
    """Gives a call a key that depends on what it is, and on how often the same came before.

    Its place among all calls would depend on timing, where threads or callbacks submit.
    """

    def __init__(self, seed: int) -> None:
        self._seed = f"{seed:x};".encode()
        self._repeats: dict[bytes, int] = {}
        self._uncounted = 0

    def next(self, function: Function, arguments: Parcel) -> bytes:
        hasher = hashlib.blake2b(self._seed + function.digest, digest_size=16)
        hasher.update(arguments.data)
        call = hasher.digest()
        if len(self._repeats) < MAX_COUNTED_CALLS or call in self._repeats:
            number = self._repeats[call] = self._repeats.get(call, 0) + 1
        else:
            number = self._uncounted = self._uncounted + 1
        hasher.update(number.to_bytes(8, "little"))
        return hasher.digest()
