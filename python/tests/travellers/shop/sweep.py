"""Run as `python -m shop.sweep`, it submits from inside a package."""

import json
import sys

import proctor

from . import rates
from .prices import total


def gross(net):
    from .deep.rounding import down

    return down(rates.double(total(net)))


with proctor.Executor(**json.loads(sys.argv[1])) as pool:
    print(list(pool.map(gross, range(4))))
