#!/usr/bin/env python3
"""Checks that the search example costs under 1.2 executions when nobody lies.

The whole process is charged: the node, every worker, the source and the target. One execution is
the CPU time that the search adds to a job of one worker, over the same job on a tiny number.

Reads the binary's path from PROCTOR.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "factor"
RUNS = 3


def cpu_seconds(job: Path, flags: list[str], expected: bytes) -> float:
    proctor = os.environ.get("PROCTOR", "target/release/proctor")
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as chain:
        command = [proctor, "run", str(job / "job.toml"), "--quiet", "--dir", chain, *flags]
        done = subprocess.run(command, capture_output=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode != 0 or done.stdout != expected:
        sys.exit(f"{command} gave {done.stdout!r}\n{done.stderr.decode()}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> int:
    alone, factors = ["--relays", "0", "--workers", "1"], b"1000000007\n4294967291\n"
    with tempfile.TemporaryDirectory() as folder:
        tiny = Path(shutil.copytree(EXAMPLE, Path(folder, "tiny")))
        (tiny / "number.txt").write_text("6\n")
        jobs = [(EXAMPLE, [], factors), (EXAMPLE, alone, factors), (tiny, alone, b"2\n3\n")]
        rounds = [[cpu_seconds(*job) for job in jobs] for _ in range(RUNS)]
    whole, searching, idle = (min(times) for times in zip(*rounds, strict=True))
    execution = searching - idle
    print(f"job {whole:.2f} s, one execution {execution:.2f} s: {whole / execution:.2f} executions")
    return 0 if whole < 1.2 * execution else 1


if __name__ == "__main__":
    sys.exit(main())
