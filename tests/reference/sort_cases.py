#!/usr/bin/env python3
"""Check `proctor sort` against every case of $PROCTOR_DATA/sort/CASES.tsv, in both shapes.

PROCTOR names the binary. Without PROCTOR_DATA there is nothing to check.
"""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

PATIENCE_SECONDS = 120


def fault(folder: Path, case: dict[str, str], shape: str) -> str | None:
    """Say what is wrong with one run of a case, if anything."""
    with tempfile.TemporaryDirectory() as chain:
        command = [os.environ.get("PROCTOR", "proctor"), "sort", "--shape", shape, "--dir", chain]
        command += case["flags"].split()
        command += [str(folder / name) for name in case["inputs"].split()]
        run = subprocess.run(command, capture_output=True, timeout=PATIENCE_SECONDS, check=False)
    if run.returncode != 0:
        return f"exit status {run.returncode}: {run.stderr.decode(errors='replace')}"
    if run.stdout != (folder / case["expected"]).read_bytes():
        return f"the output differs from {case['expected']}"
    return None


def main() -> int:
    """Run all cases, and return the exit status."""
    data = os.environ.get("PROCTOR_DATA")
    if not data:
        print("skipped: PROCTOR_DATA is not set")
        return 0
    folder = Path(data, "sort")
    with (folder / "CASES.tsv").open(newline="") as table:
        cases = list(csv.DictReader(table, delimiter="\t"))
    runs = [(case, shape) for case in cases for shape in ("lean", "paper")]
    matches = 0
    for case, shape in runs:
        if cause := fault(folder, case, shape):
            print(f"{case['name']}, {shape} shape: {cause}")
        else:
            matches += 1
    print(f"{matches} of {len(runs)} runs match ({len(cases)} cases in two shapes)")
    return 0 if runs and matches == len(runs) else 1


if __name__ == "__main__":
    sys.exit(main())
