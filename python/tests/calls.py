"""Functions for the Executor's tests to send."""

import os
import sys

SETTING = None


def square(x):
    return x * x


def echo(*args, **kwargs):
    return args, kwargs


def spin(forever):
    while forever:
        pass
    return "done"


def fail(key):
    return {}[key]


def evaluate(source):
    return eval(source, {"os": os, "sys": sys})


def count_in_task(_):
    """How many such calls its task has run, this one included."""
    sys.calls_so_far = getattr(sys, "calls_so_far", 0) + 1
    return sys.calls_so_far


def hoard(size):
    sys.hoard = [*getattr(sys, "hoard", []), bytes(size)]
    return size


def exhaust():
    rows = []
    while True:
        rows.append([0] * 100)


def draw(_=None):
    import random
    import secrets
    import uuid

    return (
        random.random(),
        random.gauss(0, 1),
        random.Random().random(),
        os.urandom(8),
        secrets.token_hex(8),
        uuid.uuid4(),
    )


def set_up(value):
    global SETTING
    SETTING = value


def setting(_):
    return SETTING


def forge(output):
    """Takes the place of its task's whole output, as a worker could."""
    os.write(1, output)
    os._exit(0)


class Tally:
    def __init__(self):
        self.seen = []

    def add(self, item):
        self.seen.append(item)
        return len(self.seen)

    __call__ = add


TALLY = Tally()


def extend(seen, item, *, also):
    seen.append(item)
    also.append(item)
    return len(seen) * len(also)
