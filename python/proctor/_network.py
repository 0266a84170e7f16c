"""The options that say which network a job runs on."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ._errors import InputError
from ._flags import StrPath, flags


@dataclass(frozen=True, kw_only=True)
class Network:
    """A running network if there is a `node`, and otherwise a devnet of our own."""

    workers: int | None = None
    byzantine: float | None = None
    strategy: str | None = None
    dir: StrPath | None = None
    node: str | Sequence[str] | None = None
    key: StrPath | None = None

    def __post_init__(self) -> None:
        workers, byzantine = self.workers, self.byzantine
        if workers is not None and not (_is(workers, numbers.Integral) and workers >= 1):
            raise InputError(f"workers must be a whole number from 1 up, not {workers!r}")
        if byzantine is not None and not (_is(byzantine, numbers.Real) and 0 <= byzantine <= 1):
            raise InputError(f"byzantine must be a share from 0 to 1, not {byzantine!r}")
        if self.node is None:
            return
        if not self.node:
            raise InputError("node is empty: give a URL, or None for a devnet")
        for name in ("workers", "byzantine", "strategy", "dir"):
            if getattr(self, name) is not None:
                raise InputError(f"{name} describes a devnet, so it cannot be given with node")

    def devnet_flags(self, scratch: Path) -> list[str]:
        """For `proctor devnet`. Without `dir`, the chain goes with the folder `scratch`."""
        return flags(
            workers=self.workers,
            byzantine=self.byzantine,
            strategy=self.strategy,
            dir=scratch / "chain" if self.dir is None else self.dir,
        )

    def job_flags(self, scratch: Path) -> list[str]:
        """For a job, which starts the devnet itself if there is no `node`."""
        place = self.devnet_flags(scratch) if self.node is None else flags(node=self.node)
        return place + flags(key=self.key)


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
