"""A script whose functions must give the same on a worker as they do here."""

import collections.abc
import contextlib
import decimal
import functools
import hashlib
import logging
import math
import operator
import os.path
import pathlib
import random
import re
import struct
import sys
import xml.dom.minidom
from fractions import Fraction
from hashlib import sha256
from random import random as draw

import numpy as np
import shop.deep.rounding
from compare import compare
from shop import prices, rates

SCALE = 2
COUNT = 0
UNSET = object()
TABLE = {"words": {"b", "a", "c"}, "pattern": re.compile("a+"), "path": pathlib.Path("a/b")}
log = logging.getLogger("functions")
out = sys.stderr


def scaled(value):
    return value * SCALE


def case_globals_have_their_values_at_the_time_of_each_submit():
    global SCALE
    for scale in (2, 3, 2):
        SCALE = scale
        yield scaled, 5
    yield (lambda: (sorted(TABLE["words"]), TABLE["pattern"].findall("baab"), TABLE["path"].name),)


def bump():
    global COUNT
    COUNT += 1


def count_with(step):
    global COUNT
    COUNT = 10
    step()
    bump()
    return COUNT, step is bump


def case_a_function_and_its_argument_share_globals():
    yield count_with, bump


def case_lambdas_on_one_line():
    for it in (lambda x: x + 1, lambda x: x + 2, lambda x: x - 1, lambda x, y=3: x * y):
        yield it, 10
    outer = lambda x: lambda y: lambda z: (x, y, z, "é")
    yield outer(1)(2), 3
    yield lambda x: outer(x)(x)(x), 4
    yield (lambda f=lambda: 1, g=lambda: 2: (f(), g()),)
    yield (lambda x: x
           + SCALE), 1  # fmt: skip
    for it in [lambda i=i: i for i in range(2)]:
        yield (it,)


def case_closures_share_cells():
    count = 0

    def add():
        nonlocal count
        count += 1

    def twice():
        add()
        add()
        return count

    def factorial(n):
        return n * factorial(n - 1) if n else 1

    def unfilled():
        return later if count < 0 else "empty"

    yield (twice,)
    yield factorial, 20
    yield (unfilled,)
    later = 1
    items = []
    yield lambda given, read: (given.append(1), read())[1], items, lambda: len(items)


def is_even(n):
    return n == 0 or is_odd(n - 1)


def is_odd(n):
    return n != 0 and is_even(n - 1)


def logged(function):
    @functools.wraps(function)
    def wrapper(*args):
        wrapper.calls += 1
        return function.__name__, function(*args), wrapper.calls, wrapper.__doc__

    wrapper.calls = 0
    return wrapper


@logged
def halved(value):
    """Half of it."""
    return value / 2


@functools.cache
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)


@functools.singledispatch
def kind(value):
    return "other"


@kind.register
def _(value: int):
    return "int", kind(str(value))


@kind.register
def _(value: np.ndarray):
    return np.sum(value)


kind.register(collections.abc.Sequence, lambda value: "sequence")


@contextlib.contextmanager
def bracket(items):
    items.append("(")
    yield
    items.append(")")


def bracketed():
    with bracket(items := []):
        items.append(1)
    return items


def case_recursion_and_decorators():
    yield is_even, 11
    yield halved, 3
    yield fibonacci, 80
    yield (lambda: (fibonacci.__name__, fibonacci.cache_info().maxsize),)
    yield from ((kind, it) for it in (1, [], 1.5))
    yield (bracketed,)


def annotated(value: np.ndarray, low: int = SCALE, *, high=UNSET) -> np.float64:
    def inner(part: np.ndarray) -> int:
        return part

    total: np.ndarray = inner(value)
    return total, low, high is UNSET, annotated.__annotations__["low"] is int


def names():
    def inner(part: Fraction): ...

    class Local: ...

    return inner.__annotations__["part"] is Fraction, inner.__qualname__, repr(Local), __name__


def case_defaults_annotations_and_names():
    yield annotated, 1
    yield lambda given: annotated(0, high=given), UNSET
    yield (names,)
    yield (prices.postponed,)


def case_callables_of_the_standard_library():
    yield math.sqrt, 4
    yield operator.mul, 3, 4
    yield operator.itemgetter(1), "ab"
    yield str.upper, "a"
    yield struct.Struct("<h").pack, 1
    yield "-".join, "ab"
    yield dict.fromkeys, "ab"
    yield Fraction(1, 3).limit_denominator, 2
    yield functools.partial(annotated, high=2), 1
    yield (
        lambda: (sha256(b"").hexdigest(), hashlib.md5(b"").hexdigest(), os.path.basename("a/b")),
    )
    yield (lambda: xml.dom.minidom.parseString("<a/>").documentElement.tagName,)


def seeded():
    random.seed(1)
    log.debug("seeded")
    print(end="", file=out)
    return draw(), out is sys.stderr, log is logging.getLogger("functions")


def case_the_generator_the_streams_and_the_loggers_are_the_tasks_own():
    yield (seeded,)


def case_the_precision_of_decimals():
    with decimal.localcontext() as context:
        context.prec = 5
        yield (lambda: decimal.Decimal(1) / 3,)
    yield (lambda: decimal.Decimal(1) / 3,)


def importing():
    import json.decoder
    from statistics import mean

    import shop.rates as own

    try:
        import numpy  # noqa: F401
    except ImportError:
        pass
    with contextlib.suppress(ImportError):
        import sqlite3  # noqa: F401
    if sys.platform == "win32":
        import msvcrt  # noqa: F401
    return json.decoder.JSONDecoder().decode("[1]"), mean([1, 3]), own.double(2)


def case_modules_of_the_users():
    prices.FEE = 7
    yield shop.total, 10
    yield prices.late, 3
    yield (lambda: (shop.deep.rounding.down(2.5), shop.prices.FEE, rates.LAZY),)
    yield lambda name: getattr(rates, name)(4), "double"
    yield (importing,)


def numbers(limit):
    yield from range(limit)


async def answer():
    return """a
  b"""


def run_both():
    try:
        answer().send(None)
    except StopIteration as stop:
        return list(numbers(3)), stop.value


def case_generator_functions_and_coroutine_functions():
    yield (run_both,)


compare(globals())
