"""Sweeps that are larger than one graph or than memory, each beside a tenth of itself."""

import filecmp
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from measure import Run, cpu, proctor, row, wall

EMPTY = '(module (memory (export "memory") 1) (func (export "_start")))'
COPY = r"""(module
  (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
  (memory (export "memory") 1)
  (data (i32.const 0) "\20\00\00\00\00\f0\00\00\20\00\00\00")
  (func (export "_start") (loop
    (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 12)))
    (drop (call $write (i32.const 1) (i32.const 8) (i32.const 1) (i32.const 16)))
    (br_if 0 (i32.load (i32.const 12))))))"""


def sweep(module: str, each: str, cases: int) -> Run:
    Path("task.wat").write_text(module)
    Path("job.toml").write_text(f"tasks.t = {{ module = 'task.wat', {each} }}")
    ours = proctor("run job.toml -o out --quiet")
    # A list of the names would count towards the peak of the next process that is forked.
    if sum(1 for _ in os.scandir("out/t")) != cases:
        sys.exit("results are missing")
    return ours


def compare(what: str, cases: int, measure: Callable[[int], Run]) -> None:
    small, large = measure(cases // 10), measure(cases)
    row(f"{what}, peak memory", "MB", large.peak_bytes / 1e6, None, "≤ 500")
    row("Its wall time", "s", wall(large), ("a tenth of the cases", wall(small)))
    row("Its CPU", "s", cpu(large), ("a tenth of the cases", cpu(small)))


def many_cases() -> None:
    def measure(cases: int) -> Run:
        ours = sweep(EMPTY, f"each = {{ from = 1, to = {cases} }}", cases)
        os.rename("out", f"out-{cases}")
        return ours

    compare("A million empty cases", 1_000_000, measure)


def large_cases() -> None:
    """It takes about 35 GB of disk."""

    def measure(cases: int) -> Run:
        os.mkdir("in")
        for case in range(cases):
            Path("in", str(case)).write_bytes(os.urandom(1_000_000))
        ours = sweep(COPY, "each_file = 'in/*'", cases)
        if not all(filecmp.cmp(f"in/{n}", f"out/t/{n}", shallow=False) for n in range(cases)):
            sys.exit("a result differs from its input")
        for folder in ("in", "out"):
            shutil.rmtree(folder)
        return ours

    compare("10,000 cases of 1 MB in and 1 MB out", 10_000, measure)
