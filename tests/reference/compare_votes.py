#!/usr/bin/env python3
"""Compares `proctor simulate --liars` with an independent model of one voted task.

PROCTOR names the binary. The model is `reference/vote_model.py` beside the folder that PROCTOR_DATA
names. Both sides are seeded, so the verdict is the same on every run.
"""

import os
import sys
from dataclasses import dataclass
from math import sqrt
from pathlib import Path

from compare_schedules import Means, run

POOLS = ((3, 1), (30, 3), (1_000, 10), (1_000, 100))
MODEL_TRIALS = 5_000
COST_SHARE = 0.03
DEVIATIONS = 3.5


@dataclass(frozen=True)
class Case:
    workers: int
    liars: int
    strategy: str
    risk: float
    trials: int

    def __str__(self) -> str:
        return f"{self.liars} of {self.workers} {self.strategy} risk={self.risk:g}"


def ours(case: Case) -> Means:
    flags = {**vars(case), "graph": "path:1"}
    if case.strategy == "honest":
        flags |= {"strategy": "collude", "beta": 0}
    words = [f"--{name}={value}" for name, value in flags.items()]
    return run([os.environ["PROCTOR"], "simulate", "--json", *words])


def modelled(case: Case) -> Means:
    model = Path(os.environ["PROCTOR_DATA"]).resolve().parent / "reference" / "vote_model.py"
    values = (case.workers, case.liars, case.strategy, case.risk, max(case.trials, MODEL_TRIALS))
    return run([sys.executable, str(model), *map(str, values)])


def report(case: Case, figure: str, found: float, expected: float, margin: float) -> bool:
    holds = abs(found - expected) <= margin
    print(
        f"{'ok  ' if holds else 'FAIL'} {case}: {figure} {found:g},"
        f" the model has {expected:g} ± {margin:.2g}"
    )
    return holds


def asks_as_many(case: Case) -> bool:
    expected = modelled(case)["asked"]
    return report(case, "asked", ours(case)["draws_per_task"], expected, COST_SHARE * expected)


def errs_as_often(case: Case) -> bool:
    found, expected = ours(case)["wrong_trials"] / case.trials, modelled(case)["wrong"]
    # Both shares are samples, so their difference has twice the variance of either.
    margin = DEVIATIONS * sqrt(2 * expected / case.trials)
    return report(case, "wrong", found, expected, margin)


def main() -> int:
    if "PROCTOR_DATA" not in os.environ:
        print("skipped: PROCTOR_DATA is not set")
        return 0
    verdicts = [
        asks_as_many(Case(workers, liars, strategy, 1e-8, trials))
        for workers, liars in POOLS
        for strategy, trials in (("honest", 100), ("silent", 1_000), ("collude", 1_000))
    ]
    verdicts += [errs_as_often(Case(56, 5, "collude", risk, 20_000)) for risk in (0.1, 0.01)]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
