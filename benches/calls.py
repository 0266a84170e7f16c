"""Maps a function with one kind of pool, and prints a digest of the results.

    calls.py POOL COUNT [STEPS]

Each pool has its default size, and is imported, started and stopped within this process.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

Function = Callable[[int], int]


def square(number: int) -> int:
    return number * number


def walk(steps: int, state: int) -> int:
    """Steps of a random number generator, for work that is all in the interpreter."""
    for _ in range(steps):
        state = (state * 75 + 74) % 65537
    return state


def with_proctor(function: Function, numbers: range) -> list[int]:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "python"))
    import proctor

    with proctor.Executor() as pool:
        return list(pool.map(function, numbers))


def with_processes(function: Function, numbers: range, chunksize: int = 1) -> list[int]:
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, numbers, chunksize=chunksize))


def with_chunks(function: Function, numbers: range) -> list[int]:
    """Four chunks for each process, as `multiprocessing.Pool` would choose."""
    return with_processes(function, numbers, 1 + len(numbers) // (4 * (os.cpu_count() or 1)))


def dask_client() -> Any:
    from distributed import Client

    connect: Any = Client
    # With fewer than five cores this is its default. With more, it would put threads behind one
    # interpreter's lock.
    return connect(threads_per_worker=1, dashboard_address=None, silence_logs="CRITICAL")


def with_dask(function: Function, numbers: range) -> list[int]:
    with dask_client() as client:
        return list(client.gather(client.map(function, numbers)))


def with_bag(function: Function, numbers: range) -> list[int]:
    """Dask's own way to batch small calls."""
    import dask.bag

    bag: Any = dask.bag
    with dask_client():
        return list(bag.from_sequence(numbers).map(function).compute())


POOLS: dict[str, Callable[[Function, range], list[int]]] = {
    "Proctor": with_proctor,
    "`ProcessPoolExecutor`": with_processes,
    "the same in chunks": with_chunks,
    "Dask": with_dask,
    "a Dask bag": with_bag,
}

if __name__ == "__main__":
    name, count, *steps = sys.argv[1:]
    results = POOLS[name](partial(walk, int(steps[0])) if steps else square, range(int(count)))
    print(hashlib.sha256(repr(results).encode()).hexdigest())
