#!/usr/bin/env python3
"""Measures with `proctor simulate`, and redraws the plots of the docs beside this file.

    PROCTOR=target/release/proctor docs/plots/draw.py [--graphs DIR] [PLOT...]

Every run is seeded, and is printed with its result. DIR holds the four workflow graphs; without
it their plot is left as it is.
"""

import argparse
import json
import math
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path

from chart import Axis, Line, chart

Means = dict[str, float]

STRATEGIES = ("silent", "reject", "corrupt", "collude")
PATH_BETAS = (0, 0.025, 0.05, 1 / 12, 0.125, 0.16, 0.2)
ALL_BETAS = (0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
WORKFLOWS = ("montage-103", "epigenomics-241", "1000genome-312", "seismology-1001")
BETA = Axis("β, the share of liars")
DRAWS = Axis("draws per task", log=True)


@cache
def simulate(
    graph: str, beta: float, strategy: str = "collude", policy: str = "rollback", **more: object
) -> Means:
    flags = {"graph": graph, "beta": beta, "strategy": strategy, "policy": policy, **more}
    words = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in flags.items()
    ]
    command = [os.environ.get("PROCTOR", "proctor"), "simulate", "--json", *words]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True, text=True).stdout
    means: Means = json.loads(output)
    print(*words, json.dumps(means), flush=True)
    return means


def path_rounds() -> str:
    lines = [
        Line(strategy, [(b, simulate("path:1000", b, strategy)["rounds"]) for b in PATH_BETAS])
        for strategy in STRATEGIES[:3]
    ]
    bound = [(b / 200, 1000 / (1 - 4 * b / 200)) for b in range(26)]
    lines.append(Line("bound n / (1 − 4β)", bound, dashed=True))
    return chart("Rounds on a path of 1,000 tasks", BETA, Axis("rounds"), lines)


def path_work() -> str:
    def worst(figure: str, beta: float) -> float:
        runs = (simulate("path:30", beta, s, trials=600, workers=240) for s in STRATEGIES)
        return max(run[figure] for run in runs)

    figures = {
        "source sends": "source_sends_per_input",
        "target receives": "target_receives_per_output",
        "honest work per task": "honest_executions_per_task",
    }
    betas = (0, 0.025, 0.05, 1 / 12, 0.125, 0.2)
    lines = [Line(name, [(b, worst(key, b)) for b in betas]) for name, key in figures.items()]
    bound = [(b / 240, 1 / (1 - 7 * b / 240)) for b in range(13)]
    lines.append(Line("bound on sends", bound, dashed=True))
    title = "Work on a path, under the worst of four strategies"
    return chart(title, BETA, Axis("times the work without liars"), lines)


def dag_rounds() -> str:
    spans = (10, 50, 100, 200, 300, 400)
    lines = [
        Line(f"β = {name}", [(d, simulate(f"bipartite:2:{d + 1}", b)["rounds"]) for d in spans])
        for name, b in (("1/200", 0.005), ("1/20", 0.05), ("1/10", 0.1))
    ]
    lines.append(Line("no liars", [(d, d + 1) for d in spans], dashed=True))
    return chart("Rounds on a DAG of degree 2, with colluders", Axis("span"), Axis("rounds"), lines)


def workload_graphs() -> dict[str, list[tuple[int, str]]]:
    """For each workload, the paper's n with the graph whose lists have log n relays."""
    return {
        "matmul": [(4**e, f"matmul:{2**e}:{2 * e}") for e in range(1, 6)],
        "sort": [(4**e, f"sort:{4**e}:{2 * e}") for e in range(1, 6)],
    }


def workload_rounds() -> str:
    lines = []
    for colour, (name, graphs) in enumerate(workload_graphs().items()):
        runs = [(n, simulate(graph, 0.005, trials=10)) for n, graph in graphs]
        lines.append(Line(name, [(n, run["rounds"]) for n, run in runs], colour=colour))
        lines.append(Line(f"{name}, no liars", [(n, r["levels"]) for n, r in runs], True, colour))
    title = "Rounds of both workloads, with colluders at β = 1/200"
    return chart(title, Axis("n: products, or blocks", log=True), Axis("rounds"), lines)


def supervisor_bytes() -> str:
    def measure(graph: str) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as folder:
            run = simulate(graph, 0.05, workers=20, trials=1, dir=folder)
        return run["tasks"], run["chain_bytes"]

    graphs = {name: [g for _, g in sizes[:4]] for name, sizes in workload_graphs().items()}
    graphs["path"] = [f"path:{n}" for n in (20, 200, 2000)]
    lines = [Line(name, [measure(graph) for graph in specs]) for name, specs in graphs.items()]
    title = "Size of the signed log, with 20 workers of which one colludes"
    return chart(title, Axis("tasks", log=True), Axis("bytes", log=True), lines)


def long_edge() -> str:
    lines = []
    shapes: dict[str, dict[str, object]] = {
        "as given": {},
        "levelled": {"shape": "paper", "relays": 0},
    }
    for colour, (name, flags) in enumerate(shapes.items()):
        attack = partial(simulate, beta=0.1, strategy="long-edge", trials=500, workers=240)
        runs = [(d, attack(f"long-edge:{d + 1}", **flags)) for d in (10, 25, 50, 100, 150, 200)]
        slowest = [(d, run["max_rounds"]) for d, run in runs]
        lines.append(Line(f"{name}, slowest", slowest, colour=colour))
        lines.append(Line(f"{name}, mean", [(d, run["rounds"]) for d, run in runs], True, colour))
    title = "The long-edge attack at β = 0.1, over 500 trials"
    return chart(title, Axis("span"), Axis("rounds"), lines)


def collapse() -> str:
    def line(label: str, beta: float, policy: str, depths: Iterable[int]) -> Line:
        attack = partial(simulate, beta=beta, strategy="reject", policy=policy, trials=30)
        runs = [(d, attack(f"bipartite:4:{d}", max_rounds=1_000_000)) for d in depths]
        return Line(label, [(depth, run["rounds"]) for depth, run in runs])

    depths = range(2, 21, 3)
    lines = [
        line("β = 1/(2d)", 0.125, "rollback", depths),
        line("β = 1/d", 0.25, "rollback", range(2, 11, 2)),
        line("β = 1/d, auto", 0.25, "auto", depths),
    ]
    title = "Complete bipartite layers of width d = 4, under false Rejects"
    return chart(title, Axis("depth"), Axis("rounds", log=True), lines)


def policies(title: str, graphs: dict[str, str], trials: int) -> str:
    lines = []
    for colour, (name, graph) in enumerate(graphs.items()):
        auto = [(b, simulate(graph, b, "collude", "auto", trials=trials)) for b in ALL_BETAS]
        if any(run["finished"] < 1 for _, run in auto):
            raise SystemExit(f"auto did not finish {graph}")
        lines.append(Line(name, [(b, run["draws_per_task"]) for b, run in auto], colour=colour))
        rollback = []
        for beta in ALL_BETAS:
            run = simulate(graph, beta, trials=trials, max_rounds=1000)
            if run["finished"] < 1:
                break
            rollback.append((beta, run["draws_per_task"]))
        lines.append(Line("under rollback", rollback, True, colour))
    return chart(title, BETA, DRAWS, lines)


def auto_workloads() -> str:
    graphs = {graph: graph for graph in ("matmul:4:4", "sort:16:4")}
    return policies("Auto (solid) and rollback (dashed) with colluders", graphs, 20)


def auto_workflows(folder: Path) -> str:
    graphs = {name: f"file:{folder / name}.json" for name in WORKFLOWS}
    return policies("Auto (solid) and rollback (dashed) on real workflows", graphs, 4)


def odds(beta: float) -> float:
    return beta / (1 - beta)


def wrong_seals(title: str, rate: Callable[..., float]) -> str:
    """`rate` gives the wrong seals per start of a list that takes so many drawn members."""
    betas, lines = (0.15, 0.2, 0.3, 0.4), []
    for colour, members in ((0, 2), (2, 4)):
        slow = [(b, rate(b, members, slow=0.5, lapse=True)) for b in betas]
        lines += [
            Line(f"{members} drawn", [(b, rate(b, members)) for b in betas], colour=colour),
            Line(f"{members}, honest are slow", slow, colour=colour + 1),
            Line(f"{members}, bound", [(b, odds(b) ** members) for b in betas], True, colour),
        ]
        if any(found > odds(b) ** members for line in lines[-3:-1] for b, found in line.points):
            raise SystemExit(f"{title}: more than the bound allows")
    return chart(title, BETA, Axis("wrong seals per list start", log=True), lines)


def wrong_digests() -> str:
    def rate(beta: float, members: int, **flags: object) -> float:
        trials = math.ceil(0.5 / odds(beta) ** members)
        flags |= {"listed": members - 1, "trials": trials, "workers": 2400}
        run = simulate("bipartite:200:1", beta, **flags)
        return run["wrong_seals"] / run["list_starts"]

    return wrong_seals("Wrong digests that colluders get through a list", rate)


def false_failures() -> str:
    def rate(beta: float, members: int, **flags: object) -> float:
        flags |= {"fallible": members, "trials": 100, "workers": 200, "max_rounds": 1_000_000}
        run = simulate("path:2000", beta, **flags)
        return run["wrong_seals"] / run["list_starts"]

    return wrong_seals("False failures that colluders get through a list", rate)


def moving_jobs() -> str:
    lines = []
    pools = ((10, (100, 300, 1_000, 3_000), 20), (300, (1_000, 3_000, 10_000), 3))
    for colour, (workers, sizes, trials) in enumerate(pools):
        pool = {"timed": True, "speeds": 10, "churn": 0.1, "liars": workers // 10, "trials": trials}
        for policy, label, terms in (
            ("auto", f"{workers} workers", {}),
            ("rollback", "under rollback", {"run_ms": 15_000}),
        ):
            sweep = partial(simulate, beta=0, strategy="hoard", policy=policy)
            runs = [sweep(f"bipartite:{tasks}:1", **pool, **terms) for tasks in sizes]
            points = [(run["tasks"], run["times_ideal"]) for run in runs]
            lines.append(Line(label, points, policy == "rollback", colour))
    title = "A voted sweep, with speeds spread tenfold and 10% churn"
    return chart(title, Axis("tasks", log=True), Axis("times the ideal"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--graphs", type=Path, metavar="DIR")
    parser.add_argument("plots", nargs="*", metavar="PLOT", help="such as path-rounds; default all")
    arguments = parser.parse_args()
    drawn_always = (path_rounds, path_work, dag_rounds, long_edge, collapse, workload_rounds)
    on_lists = (wrong_digests, false_failures)
    plots: dict[str, Callable[[], str]] = {
        plot.__name__.replace("_", "-"): plot
        for plot in (*drawn_always, supervisor_bytes, auto_workloads, *on_lists, moving_jobs)
    }
    if arguments.graphs:
        plots["auto-workflows"] = partial(auto_workflows, arguments.graphs)
    if unknown := set(arguments.plots) - set(plots):
        parser.error(f"no plot {', '.join(sorted(unknown))}; there are {', '.join(plots)}")
    for name in arguments.plots or plots:
        (Path(__file__).parent / f"{name}.svg").write_text(plots[name](), encoding="utf-8")


if __name__ == "__main__":
    main()
