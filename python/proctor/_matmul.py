"""`proctor.matmul`. NumPy is imported only when it is called."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from ._command import Scratch
from ._errors import InputError
from ._flags import StrPath, flags
from ._network import Network
from ._outcome import Listener, follow

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


def matmul(
    a: ArrayLike,
    b: ArrayLike,
    *,
    on_event: Listener | None = None,
    parts: int | None = None,
    shape: Literal["lean", "paper"] | None = None,
    relays: int | None = None,
    policy: Literal["auto", "rollback"] | None = None,
    slack: float | None = None,
    lease: float | None = None,
    workers: int | None = None,
    byzantine: float | None = None,
    strategy: str | None = None,
    dir: StrPath | None = None,
    node: str | Sequence[str] | None = None,
    key: StrPath | None = None,
    listen: str | None = None,
    advertise: str | Sequence[str] | None = None,
) -> NDArray[Any]:
    """`a @ b` for matrices and vectors, computed by workers and checked here.

    The shape and the dtype are NumPy's. Integers are exact, and floats differ by rounding. The
    options are the flags of `proctor matmul`, and `on_event` is as for `run`.

    Raises `InputError` for what is not a finite real matrix or vector, or if the product could
    overflow, and `JobError` if the job fails.
    """
    try:
        import numpy as np
    except ImportError as cause:
        raise ImportError("proctor.matmul needs NumPy", name="numpy") from cause

    network = Network(
        workers=workers, byzantine=byzantine, strategy=strategy, dir=dir, node=node, key=key
    )
    options = [
        *flags(parts=parts, shape=shape, relays=relays, policy=policy, slack=slack, lease=lease),
        *flags(listen=listen, advertise=advertise, events="-", quiet=True),
    ]
    factors = {"a": _factor("a", a), "b": _factor("b", b)}
    dtype = np.result_type(*factors.values())
    with Scratch() as scratch:
        files = [str(scratch.path / name) for name in factors]
        for name, factor in factors.items():
            with open(scratch.path / name, "wb") as file:
                np.save(file, factor.astype(dtype, copy=False), allow_pickle=False)
        output = scratch.path / "product.npy"
        args = ["matmul", *files, *options, *flags(output=output)]
        try:
            follow(scratch.start(args + network.job_flags(scratch.path)), on_event)
        except InputError as error:
            # The files are named after the arguments, which is all that the caller knows.
            raise InputError(str(error).replace(f"{scratch.path}{os.sep}", "")) from None
        product: NDArray[Any] = np.load(output, allow_pickle=False)
    # Small integers wrap here just as in NumPy's own sums, and two vectors give a scalar.
    product = product.astype(dtype, copy=False)
    return product if product.ndim else product[()]


def _factor(name: str, value: ArrayLike) -> NDArray[Any]:
    """Refuses what a file would misstate. The command judges the shapes and the values."""
    import numpy as np

    masked = sys.modules.get("numpy.ma")
    if masked and masked.is_masked(value):
        raise InputError(f"{name} has masked entries; say what they are worth with {name}.filled()")
    try:
        array = np.asarray(value)
    except ValueError as cause:
        raise InputError(f"{name} is not an array: {cause}") from None
    if array.dtype.kind not in "biuf" or array.dtype.itemsize > 8:
        found = f"holds {array.dtype}" if array.ndim else f"is a {type(value).__name__}"
        raise InputError(
            f"{name} {found}, but must be a dense array of truth values, integers, "
            "or floats of up to 64 bits"
        )
    return array
