"""A user's script, which `tests/install` type-checks and runs against the installed package."""

import concurrent.futures
from pathlib import Path

import numpy as np

import proctor


def mistakes(pool: proctor.Executor) -> None:
    """`mypy --strict` fails if it does not find each of these."""
    proctor.run("job.toml", "out", liars="one")  # type: ignore[arg-type]
    pool.submit(str.upper, "a").result().is_integer()  # type: ignore[attr-defined]


product = proctor.matmul(np.eye(2, dtype=int), [[1, 2], [3, 4]], byzantine=0.25, dir=Path("chain"))
assert product.tolist() == [[1, 2], [3, 4]]
try:
    assert proctor.audit("chain")["ok"]
except proctor.AuditError as error:
    raise SystemExit(error.verdict["violation"]) from error

pool: concurrent.futures.Executor = proctor.Executor()
with pool:
    assert pool.submit(str.upper, "a").result() == "A"
