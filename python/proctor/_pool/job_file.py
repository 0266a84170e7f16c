"""Writes batches of calls as a job file and its inputs, for `_remote.task`."""

import json
import marshal
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from .._travel import Parcel, lay_out
from .call import Call

TASK = "batch"
# Every Python reads this version alike. Only the task unmarshals, and only what we wrote.
MARSHAL_VERSION = 2


def write_script(scratch: Path) -> None:
    """Once for all the jobs, whose folders are to be in `scratch` too."""
    package = scratch / "script" / "_proctor"
    package.mkdir(parents=True)
    (scratch / "packages").mkdir()
    for source in (Path(__file__).parent.parent / "_remote").glob("*.py"):
        shutil.copyfile(source, package / source.name)
    (package.parent / "_proctor_task.py").write_text("from _proctor.task import main\nmain()\n")


def write_job(
    folder: Path,
    batches: Mapping[int, Sequence[Call]],
    initializer: Parcel | None,
    limits: Mapping[str, int | float | str],
) -> Path:
    """The job file of a sweep whose cases have the batches' numbers."""
    (folder / "batches").mkdir(parents=True)
    common = [] if initializer is None else [initializer]
    functions = {
        number: list(dict.fromkeys([*common, *(call.function for call in calls)]))
        for number, calls in batches.items()
    }
    uses = Counter(parcel for parcels in functions.values() for parcel in parcels)
    places = {}
    with open(folder / "shared", "wb") as shared:
        for parcel in (parcel for parcel, count in uses.items() if count > 1):
            places[parcel] = (shared.tell(), shared.write(parcel.data))
    needs = set().union(*(parcel.needs for parcel in uses))
    for number, calls in batches.items():
        needs.update(*(call.arguments.needs for call in calls))
        index = {parcel: at for at, parcel in enumerate(functions[number])}
        batch = (
            [places.get(parcel, parcel.data) for parcel in index],
            None if initializer is None else 0,
            [(index[call.function], call.arguments.data, call.key) for call in calls],
        )
        # Cases run in the order of their names.
        (folder / "batches" / case(number)).write_bytes(marshal.dumps(batch, MARSHAL_VERSION))
    packages = [str(it) for it in lay_out(frozenset(needs), folder.parent / "packages")]
    task = {
        "script": "../script/_proctor_task.py",
        "packages": packages,
        "each_file": "batches/*",
        "inputs": ["shared"],
        **limits,
    }
    lines = ["[inputs]", 'shared = "shared"', f"[tasks.{TASK}]"]
    lines += [f"{key} = {_toml(value)}" for key, value in task.items()]
    (folder / "job.toml").write_text("\n".join(lines), "utf-8", "backslashreplace")
    return folder / "job.toml"


def case(number: int) -> str:
    return f"{number:010}"


def _toml(value: object) -> str:
    """TOML reads JSON's strings, numbers and lists, but for this one character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
