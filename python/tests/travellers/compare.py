"""Runs calls both here and on workers. Each case is a function that yields calls to compare."""

import json
import sys

import proctor


def compare(namespace):
    """Prints, for each `case_*`, pairs of what a call gives here and there."""
    cases = {name: it for name, it in namespace.items() if name.startswith("case_")}
    with proctor.Executor(**json.loads(sys.argv[1])) as pool:
        started = {name: list(_start(pool, case)) for name, case in cases.items()}
        pairs = {name: [(here, _end(it)) for here, it in calls] for name, calls in started.items()}
    print(json.dumps(pairs))


def _start(pool, case):
    for function, *args in case():
        try:
            future = pool.submit(function, *args)
        except proctor.CannotTravel as refusal:
            future = refusal
        yield repr(function(*args)), future


def _end(future):
    error = future if isinstance(future, Exception) else future.exception()
    return f"{error!r} {error.__cause__}" if error else repr(future.result())
