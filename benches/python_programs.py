"""Ordinary Python work, for any interpreter: `python_programs.py NAME ROUNDS` prints a result."""

import json
import random
import re
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass


def mandelbrot() -> object:
    """Loops over floats."""
    steps = 0
    for row in range(120):
        for column in range(160):
            cx, cy, x, y = column / 60 - 2, row / 60 - 1, 0.0, 0.0
            for _ in range(100):
                x, y = x * x - y * y + cx, 2 * x * y + cy
                if x * x + y * y > 4:
                    break
                steps += 1
    return steps


@dataclass
class Node:
    key: int
    left: "Node | None" = None
    right: "Node | None" = None


def insert(node: Node | None, key: int) -> Node:
    if node is None:
        return Node(key)
    if key < node.key:
        node.left = insert(node.left, key)
    else:
        node.right = insert(node.right, key)
    return node


def height(node: Node | None) -> int:
    return 0 if node is None else 1 + max(height(node.left), height(node.right))


def tree() -> object:
    """Calls and objects."""
    draw, root = random.Random(1), None
    for _ in range(40_000):
        root = insert(root, draw.randrange(1_000_000))
    return height(root)


def words() -> object:
    """Strings, regular expressions, dictionaries and sorting."""
    draw = random.Random(2)
    text = " ".join("".join(draw.choices("etaoinsh", k=2 + at % 4)) for at in range(60_000))
    counts = Counter(word.upper() for word in re.findall(r"\w+", text))
    return sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))[:3]


def records() -> object:
    """JSON, whose reader and writer are in C."""
    rows = [{"id": at, "name": f"user {at}", "tags": [at % 7, at / 8]} for at in range(40_000)]
    return sum(row["tags"][0] for row in json.loads(json.dumps(rows)))


PROGRAMS: dict[str, Callable[[], object]] = {
    program.__name__: program for program in (mandelbrot, tree, words, records)
}

if __name__ == "__main__":
    print([PROGRAMS[sys.argv[1]]() for _ in range(int(sys.argv[2]))][-1:])
