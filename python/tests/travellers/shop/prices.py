from __future__ import annotations

import numpy as np

from . import rates
from .deep.rounding import down

FEE = 1


def total(net: np.ndarray | int) -> int:
    return down(net * rates.VAT) + FEE


def late(net):
    from .deep import rounding
    from .rates import VAT

    return rounding.down(net * VAT)


def postponed():
    def inner(value: Unknown) -> np.ndarray: ...  # noqa: F821

    return inner.__annotations__


def mean(values):
    return np.mean(values)
