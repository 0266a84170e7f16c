"""What cannot travel is refused by name, with the way to it and with advice."""

import dataclasses
import functools
import socket
import sqlite3
import sys
import threading
from math import sqrt

import numpy as np
import pytest
from numpy import linspace

import proctor
from proctor._travel import pack

WEIGHTS = {"all": [np.zeros(2)]}


def refusal(value):
    with pytest.raises(proctor.CannotTravel) as caught:
        pack(value)
    return str(caught.value)


def score(values):
    return np.mean(values)


def best(rows):
    return max(map(score, rows))


def weigh():
    return sqrt(WEIGHTS["all"])


def spread():
    return linspace(0, 1)


def shift(by=WEIGHTS["all"][0]):
    return by


def late():
    import numpy.linalg

    return numpy.linalg.norm([1])


def swallowing():
    try:
        import numpy

        return numpy.e
    except Exception:  # noqa: BLE001 (the case under test)
        return None


def query():
    return sqlite3.connect(":memory:")


def look_up(name):
    return globals().get(name)


def evaluate(text):
    return eval(text)


def evaluate_with(text, x):
    return eval(text, None, {"x": x})


def dispatch(name):
    return getattr(sys.modules[__name__], name, None)


@dataclasses.dataclass
class Model:
    weights: object

    def fit(self):
        return score(self.weights)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (score, "`score` uses `np`, which is numpy, a package with native code. Workers run only"),
        (best, "`best` uses `score`, which uses `np`, which is numpy,"),
        (weigh, "`weigh` uses `WEIGHTS['all'][0]`, which is a NumPy array. Workers have no NumPy"),
        (spread, "`spread` uses `linspace`, which is part of numpy, a package with native code."),
        (shift, "`shift` uses `by`, which is a NumPy array."),
        (late, "`late` uses `import numpy.linalg`, which is part of numpy,"),
        (swallowing, "`swallowing` uses `import numpy`, which is part of numpy,"),
        (query, "`query` uses `sqlite3`, which is sqlite3, a standard module that the workers'"),
        (look_up, "`look_up` is a function that calls `globals()` on line"),
        (evaluate, "`evaluate` is a function that calls `eval()` on line"),
        (evaluate_with, "`evaluate_with` is a function that calls `eval()` on line"),
        (dispatch, "`dispatch` is a function that reads `sys.modules[__name__]` on line"),
        (np.sin, "`sin` is part of numpy, a package with native code."),
        (Model, "`Model` uses `Model.fit`, which uses `score`, which uses `np`, which is numpy,"),
        (functools.partial(max, np.ones(1)), "The `partial` object holds, at `[0]`, a NumPy array"),
    ],
    ids=lambda it: getattr(it, "__name__", ""),
)
def test_a_function(value, message):
    assert refusal(value).startswith(message)


def test_an_argument(tmp_path):
    with open(tmp_path / "log", "w") as file, socket.socket() as connection:
        for value, message in [
            (np.ones(1), "a NumPy array. Workers have no NumPy. Pass `.tolist()` of it."),
            (np.float64(1), "a NumPy scalar. Workers have no NumPy. Pass `.item()` of it."),
            (file, "an open file. Read it at home"),
            (sys.__stdin__, "an open file."),
            (connection, "a socket. A task has no network."),
            (threading.Lock(), "a lock."),
            ((it for it in ""), "a generator. Pass `list()` of it"),
            ({}.keys(), "a `dict_keys` that cannot be pickled"),
        ]:
            assert refusal(((1, [value]), {})).startswith(f"Argument 2 holds, at `[0]`, {message}")


def test_the_way_from_an_argument():
    assert refusal(((), {"x": np.ones(1)})).startswith("The argument `x` is a NumPy array.")
    assert refusal(((threading.Event(),), {})).startswith(
        "Argument 1 holds, at `._cond._lock`, a lock"
    )
    assert refusal(((Model(1),), {})).startswith(
        "Argument 1 uses `Model.fit`, which uses `score`, which uses `np`, which is numpy,"
    )


def test_a_function_with_no_source():
    namespace = {}
    exec(compile("def made(): pass", "<nowhere>", "exec"), namespace)  # noqa: S102
    assert refusal(namespace["made"]) == (
        "`made` is a function with no source (it comes from <nowhere>). "
        "Define it in a file or a notebook cell."
    )


def test_a_value_that_is_too_deep():
    chain = []
    for _ in range(100_000):
        chain = [chain]
    assert "nested too deeply" in refusal(((chain,), {}))


def test_proctor_itself():
    assert "uses `proctor`, which is Proctor itself" in refusal(lambda: proctor.Executor())
