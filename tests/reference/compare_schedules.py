#!/usr/bin/env python3
"""Compares `proctor simulate` with an independent model of the scheduling policies.

PROCTOR names the binary. The model is `reference/schedule_model.py` beside the folder that
PROCTOR_DATA names. Both sides are seeded, so the verdict is the same on every run.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

Means = dict[str, float]
STRATEGIES = ("silent", "reject", "corrupt")
WORKLOADS = ("matmul:4:4", "sort:16:4")


@dataclass(frozen=True)
class Case:
    graph: str
    policy: str
    strategy: str
    beta: float
    trials: int

    def __str__(self) -> str:
        return f"{self.graph} {self.policy} {self.strategy} β={self.beta:.3g}"


@dataclass(frozen=True)
class Check:
    case: Case
    figure: str
    found: float
    low: float
    high: float

    def holds(self) -> bool:
        return self.low <= self.found <= self.high


def run(command: list[str]) -> Means:
    result = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=600)
    means: Means = json.loads(result.stdout)
    return means


def ours(case: Case) -> Means:
    flags = [f"--{name}={value}" for name, value in vars(case).items()]
    return run([os.environ["PROCTOR"], "simulate", "--json", *flags])


def model_path() -> Path:
    return Path(os.environ["PROCTOR_DATA"]).resolve().parent / "reference" / "schedule_model.py"


def modelled(case: Case) -> Means:
    return run([sys.executable, str(model_path()), *map(str, vars(case).values())])


def near(case: Case, found: Means, expected: Means, shares: Means) -> Iterator[Check]:
    for figure, share in shares.items():
        middle = expected[figure]
        yield Check(case, figure, found[figure], middle * (1 - share), middle * (1 + share))


def rollback_matches_the_model(case: Case) -> list[Check]:
    shares = {"tasks": 0, "levels": 0, "finished": 0, "rounds": 0.1, "draws_per_task": 0.05}
    return list(near(case, ours(case), modelled(case), shares))


def auto_is_free_with_few_liars(case: Case) -> list[Check]:
    rollback = ours(Case(case.graph, "rollback", case.strategy, case.beta, case.trials))
    return list(near(case, ours(case), rollback, {"rounds": 0.02, "draws_per_task": 0.02}))


def auto_finishes_with_many_liars(case: Case) -> list[Check]:
    found, most_draws = ours(case), 1.2 * modelled(case)["draws_per_task"]
    return [
        Check(case, "finished", found["finished"], 1, 1),
        Check(case, "honest_executions_per_task", found["honest_executions_per_task"], 1, 1.5),
        Check(case, "draws_per_task", found["draws_per_task"], 1, most_draws),
    ]


def main() -> int:
    if "PROCTOR_DATA" not in os.environ:
        print("skipped: PROCTOR_DATA is not set")
        return 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = []
        for strategy in STRATEGIES:
            path = Case("path:1000", "rollback", strategy, 1 / 12, 20)
            jobs.append(pool.submit(rollback_matches_the_model, path))
            for graph in WORKLOADS:
                for compare, policy, beta in (
                    (rollback_matches_the_model, "rollback", 0.005),
                    (rollback_matches_the_model, "rollback", 0.1),
                    (auto_is_free_with_few_liars, "auto", 0.05),
                    (auto_finishes_with_many_liars, "auto", 0.9),
                ):
                    jobs.append(pool.submit(compare, Case(graph, policy, strategy, beta, 100)))
        checks = [check for job in jobs for check in job.result()]
    for check in checks:
        print(
            f"{'ok  ' if check.holds() else 'FAIL'} {check.case}: {check.figure} {check.found:g},"
            f" allowed {check.low:g} to {check.high:g}"
        )
    return 0 if all(check.holds() for check in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
