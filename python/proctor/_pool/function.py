"""A function as it was when it was submitted, and the keys of its calls' random streams."""

import functools
import hashlib
import marshal
from collections.abc import Callable
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any

from .._errors import CannotTravel
from .._travel import Parcel, pack
from .job_file import MARSHAL_VERSION

# Counting a call's repeats takes about 100 bytes for each different call.
MAX_COUNTED_CALLS = 1 << 20


class Function:
    """What a method's object or a `partial` holds is packed apart, so that each call gets a copy.

    Otherwise a call that changes it would make results depend on the batches. Only the calls of a
    chunk whose size the user has chosen share one, as in a `ProcessPoolExecutor`.
    """

    def __init__(
        self,
        function: Callable[..., object],
        previous: "Function | None",
        *,
        is_chunked: bool = False,
    ) -> None:
        self._parts: tuple[Parcel, Parcel | None] = _pack_apart(function)
        self.parcel: Parcel
        self.digest: bytes
        if previous is not None and previous._parts == self._parts:
            # The calls of a loop of `submit` then share one copy while they wait.
            self.parcel, self.digest = previous.parcel, previous.digest
        else:
            code, held = self._parts
            data = marshal.dumps((code.data, held.data if held else None), MARSHAL_VERSION)
            self.digest = hashlib.blake2b(data, digest_size=32).digest()
            needs = code.needs if held is None else code.needs | held.needs
            # The last byte stays out of the digest, as chunks must not change random streams.
            self.parcel = Parcel(data + bytes([is_chunked]), needs)
        while isinstance(function, functools.partial):
            function = function.func
        # Closures and partials of one piece of code likely cost alike, so they share batches.
        self.kind: tuple[object, object] = (
            getattr(function, "__code__", type(function)),
            getattr(function, "__qualname__", None),
        )


def _pack_apart(function: Callable[..., object]) -> tuple[Parcel, Parcel | None]:
    """The code and the first arguments. An object is the first of those, and the code is `None`."""
    code: Any = function
    args: tuple[object, ...] = ()
    keywords: dict[str, object] = {}
    while type(code) is functools.partial:
        code, args, keywords = code.func, code.args + args, code.keywords | keywords
    if not _is_code(code):
        code, args = None, (code, *args)
    try:
        return pack(code), pack((args, keywords)) if args or keywords else None
    except CannotTravel:
        # A refusal tells the way from what the user gave.
        return pack(function), None


def _is_code(function: object) -> bool:
    """A decorator's object, such as a cache, is code too."""
    if isinstance(function, MethodType | BuiltinMethodType):
        return isinstance(function.__self__, type | ModuleType | None)
    return isinstance(function, FunctionType | type) or hasattr(function, "__wrapped__")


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
