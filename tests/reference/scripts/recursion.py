"""Recurses through the interpreter's C code in many ways, with Python's own limit out of reach."""

import ast
import functools
import json
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any

DEPTH = 100_000
sys.setrecursionlimit(10 * DEPTH)


def nested() -> list[Any]:
    inner: list[Any] = []
    for _ in range(DEPTH):
        inner = [inner]
    return inner


class Endless:
    def __getattr__(self, name: str) -> Any:
        return getattr(self, name)

    def __repr__(self) -> str:
        return f"{self!r}"


@functools.cache
def cached(depth: int) -> int:
    return depth and cached(depth - 1) + 1


def sorting(_: int) -> int:
    return len(sorted([1, 2], key=sorting))


def summing() -> Iterator[int]:
    yield sum(summing())


def replacing(_: object) -> str:
    return re.sub("a", replacing, "a")


def evaluating() -> object:
    return eval("evaluating()")


WAYS: list[Callable[[], object]] = [
    lambda: repr(nested()),
    lambda: nested() == nested(),
    lambda: json.loads("[" * DEPTH),
    lambda: json.dumps(nested()),
    lambda: pickle.dumps(nested()),
    lambda: Endless().anything,
    lambda: repr(Endless()),
    lambda: cached(DEPTH),
    lambda: sorting(0),
    lambda: list(summing()),
    lambda: replacing(0),
    evaluating,
    lambda: compile("-" * DEPTH + "1", "", "eval"),
    lambda: compile("a+" * DEPTH + "a", "", "eval"),
    lambda: ast.parse("a" + ".b" * DEPTH),
]

# Programs that raise the limit count on a fair depth.
assert cached(1000) == 1000
for way in WAYS:
    try:
        way()
        print("returned")
    # The parser's name for a stack that is too deep is MemoryError.
    except (RecursionError, MemoryError):
        print("caught")
