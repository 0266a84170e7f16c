#!/usr/bin/env python3
"""Runs Proctor beside its peers, and prints the tables of docs/performance.md.

`benches/run` builds and installs all that this needs. Every result is compared with the peer's.
"""

import argparse
import filecmp
import json
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

from c_rows import c
from call_rows import long_calls, tiny_calls
from long_rows import large_cases, many_cases
from measure import Run, cpu, example, inner, medians, peer, proctor, row, run, wall
from python_rows import python, python_start

MATMUL = "matmul a.npy b.npy -o ours.npy --quiet --report report.json"
SORT = "sort lines.txt -o ours.txt --quiet --report report.json"
#: Enough tasks that each of ten workers is drawn.
TEN = "--workers 10 --parts 4"


def matmul(flags: str = "") -> Run:
    return proctor(f"{MATMUL} {flags}")


def sort(flags: str = "") -> Run:
    return proctor(f"{SORT} {flags}")


def gnu_sort() -> Run:
    return run("sort", "-S4G", "lines.txt", "-o", "theirs.txt")


def same_lines() -> None:
    filecmp.clear_cache()
    if not filecmp.cmp("ours.txt", "theirs.txt", shallow=False):
        sys.exit("the sorted files differ")


def megabytes(*names: str) -> float:
    return sum(Path(name).stat().st_size for name in names) / 1e6


def floats() -> None:
    peer("write_factors float 8192")
    theirs, ours = medians(lambda: peer("product"), matmul, by=cpu)
    peer("same_product")
    row("8192² f64 product, CPU", "s", cpu(ours), ("NumPy", cpu(theirs)), "≤ 1.75")
    files = ("the three files", megabytes("a.npy", "b.npy", "ours.npy"))
    row("Its peak memory", "MB", ours.peak_bytes / 1e6, files, "≤ 4")


def integers() -> None:
    peer("write_factors int 2048")
    theirs, (ours,) = peer("product"), medians(matmul, by=wall)
    peer("same_product")
    row("2048² integer product, wall", "s", wall(ours), ("NumPy", wall(theirs)), "≤ 0.1")


def lines() -> None:
    peer("write_lines 10000000")
    theirs, ours = medians(gnu_sort, sort, by=wall)
    same_lines()
    row("Sort of 10 million lines, wall", "s", wall(ours), ("GNU sort", wall(theirs)), "≤ 2")
    row("Its peak memory", "MB", ours.peak_bytes / 1e6, ("the file", megabytes("lines.txt")), "≤ 8")


def tasks() -> None:
    wide = (lambda: peer("dask wide 10000"), lambda: example("empty_tasks wide 10000"))
    theirs, ours = medians(*wide, by=inner)
    dask = ("Dask", 1e4 / inner(theirs))
    row("10,000 independent empty tasks", "tasks/s", 1e4 / inner(ours), dask, "≥ 10")
    row("Their log, per task", "B", ours["chain_bytes_per_task"], None, "≤ 300")
    path = (lambda: peer("dask path 1000"), lambda: example("empty_tasks path 1000"))
    theirs, ours = medians(*path, by=inner)
    row("A path of 1,000 empty tasks, per hop", "ms", inner(ours), ("Dask", inner(theirs)), "≤ 1")
    row("One sync on this disk", "ms", example("throughput 1000")["sync_ms"])
    row("The path's log, per task", "B", ours["chain_bytes_per_task"])


def transactions() -> None:
    theirs, ours = medians(lambda: peer("anvil 20000"), lambda: example("throughput"), by=inner)
    anvil = ("anvil", 2e4 / inner(theirs))
    row("Signed transactions into blocks", "/s", ours["transactions_per_second"], anvil, "≥ 4")


def audit() -> None:
    short, long = (example(f"long_log write {n} {n}")["transactions"] for n in (10**5, 10**6))
    bare, small, large = medians(
        lambda: example(f"long_log verify {long}"),
        lambda: proctor("audit 100000 --json"),
        lambda: proctor("audit 1000000 --json"),
        by=wall,
    )
    beside = ("`verify_strict`", long / inner(bare))
    row("Audit of a million transactions", "/s", long / wall(large), beside, "≥ 0.7")
    growth("Audit", f"{short:,} transactions", small, large)
    starts = [inner(example(f"long_log restart {n}")) * 1e3 for n in (10**5, 10**6)]
    row("A node's restart on that log", "ms", starts[1], ("a tenth of it", starts[0]))


def transfer() -> None:
    ours = example("transfer")
    bare = ("bare libp2p", ours["bare_gb_per_s"])
    row("One blob, digest checked", "GB/s", ours["blob_gb_per_s"], bare, "≥ 0.7")


def start() -> None:
    peer("write_factors int 2")
    row("2×2 product, start to exit", "s", wall(medians(matmul, by=wall)[0]), None, "≤ 0.3")


def growth(what: str, tenth: str, small: Run, large: Run) -> None:
    row(f"{what} at ten times the size, wall", "s", wall(large), (tenth, wall(small)))
    row("Its peak memory", "MB", large.peak_bytes / 1e6, (tenth, small.peak_bytes / 1e6))


def tenfold() -> None:
    def product(order: int) -> Run:
        peer(f"write_factors float {order}")
        return medians(matmul, by=wall)[0]

    def sorting(count: int) -> Run:
        peer(f"write_lines {count}")
        return medians(sort, by=wall)[0]

    def graph(count: int) -> Run:
        return medians(lambda: example(f"empty_tasks wide {count}"), by=wall)[0]

    growth("Product (entries)", "order 2,590", product(2590), product(8192))
    growth("Sort", "1 million lines", sorting(10**6), sorting(10**7))
    growth("Graph", "10,000 tasks", graph(10**4), graph(10**5))


def shapes() -> None:
    def compare(what: str, job: Callable[[str], Run], check: Callable[[], object]) -> None:
        plain = ("default", cpu(medians(lambda: job(""), by=cpu)[0]))
        cases = {
            "paper shape": "--shape paper",
            "10 workers": TEN,
            "1 liar in 10": f"{TEN} --byzantine 0.1",
        }
        for name, flags in cases.items():
            (ours,) = medians(lambda flags=flags: job(flags), by=cpu)  # type: ignore[misc]
            check()
            count = json.loads(Path("report.json").read_text())["tasks"]
            row(
                f"{what}, {name} ({count} tasks, {wall(ours):.1f} s wall), CPU",
                "s",
                cpu(ours),
                plain,
            )

    peer("write_factors float 4096")
    peer("product")
    compare("4096² product", matmul, lambda: peer("same_product"))
    peer("write_lines 2000000")
    gnu_sort()
    compare("Sort of 2 million lines", sort, same_lines)


def validators() -> None:
    for shape, count, what in (
        ("wide", 10_000, "Independent tasks"),
        ("path", 200, "A path of 200"),
    ):
        runs = (
            lambda n=n, line=f"empty_tasks {shape} {count} 4": example(f"{line} {n}")
            for n in (1, 4)
        )
        one, four = medians(*runs, by=inner)
        key, unit = ("tasks_per_s", "tasks/s") if shape == "wide" else ("ms_per_task", "ms a hop")
        row(f"{what} on four validators", unit, four[key], ("one producer", one[key]))
        logs = ("one producer", one["chain_bytes_per_task"])
        row("The log, per task", "B", four["chain_bytes_per_task"], logs)


def supervisor() -> None:
    """The contract alone, with the simulator's workers, at three sizes of the pool."""
    for workers in (1_000, 10_000, 96_000):
        line = f"simulate --graph bipartite:1000000:1 --workers {workers} --trials 1 --json"
        ours = proctor(line)
        row(f"A million tasks dealt over {workers:,} workers", "s", wall(ours))
        row("Its peak memory", "MB", ours.peak_bytes / 1e6)


def main() -> None:
    known = (floats, integers, lines, tasks, transactions, audit, transfer, start)
    groups = {group.__name__: group for group in (*known, shapes, tenfold, validators, supervisor)}
    groups |= {"c": c, "python": python, "python_start": python_start}
    groups |= {"many_cases": many_cases, "large_cases": large_cases}
    groups |= {"tiny_calls": tiny_calls, "long_calls": long_calls}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(groups)} (default: all)")
    names = parser.parse_args().names or list(groups)
    if unknown := set(names) - set(groups):
        parser.error(f"there is no group {', '.join(sorted(unknown))}")
    print(
        f"{os.cpu_count()} cores\n\n| Measure | Proctor | Beside | Ratio | Goal |\n|---|---|---|---|---|"
    )
    for name in names:
        with tempfile.TemporaryDirectory(prefix="proctor-bench-") as scratch, chdir(scratch):
            groups[name]()


if __name__ == "__main__":
    main()
