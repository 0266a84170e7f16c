"""The reports of an Executor's jobs, added up."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Totals:
    jobs: tuple[int, ...] = ()
    tasks: int = 0
    executions: int = 0
    liars: int | None = None
    risk: float = 0.0
    barred: frozenset[str] = frozenset()

    def plus(self, report: dict[str, Any]) -> "Totals":
        bounds = [it for it in (self.liars, report["liars"]) if it is not None]
        return Totals(
            jobs=(*self.jobs, *report["jobs"]),
            tasks=self.tasks + report["tasks"],
            executions=self.executions + (report["executions"] or 0),
            liars=min(bounds, default=None),
            risk=self.risk + (report["risk"] or 0),
            barred=self.barred.union(report["barred"] or ()),
        )

    def as_report(self) -> dict[str, Any]:
        return {**vars(self), "jobs": sorted(self.jobs), "barred": sorted(self.barred)}
