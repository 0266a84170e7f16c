#!/usr/bin/env python3
"""Runs real workflows' graphs as jobs of small re-executed tasks, among 20% liars.

Every task prints a hash of its name and of all its inputs, so one wrong byte anywhere changes a
result. The results are compared with the same hashes computed here, and each chain is audited.

Reads the binary's path from PROCTOR and the graphs from $PROCTOR_DATA/graphs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

# FNV-1a over the arguments, and then over the file /in/ARG for each argument after the name.
MODULE = """(module
  (import "wasi_snapshot_preview1" "args_sizes_get" (func $sizes (param i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "args_get" (func $args (param i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "path_open"
    (func $open (param i32 i32 i32 i32 i32 i64 i64 i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
  (memory (export "memory") 2)
  (data (i32.const 0) "\\20\\00\\00\\00\\08\\00\\00\\00")
  (global $hash (mut i64) (i64.const 0xcbf29ce484222325))
  (func $absorb (param $at i32) (param $end i32)
    (loop
      (global.set $hash (i64.mul (i64.const 0x100000001b3)
        (i64.xor (global.get $hash) (i64.load8_u (local.get $at)))))
      (local.set $at (i32.add (local.get $at) (i32.const 1)))
      (br_if 0 (i32.lt_u (local.get $at) (local.get $end)))))
  (func (export "_start") (local $name i32) (local $end i32)
    (drop (call $sizes (i32.const 8) (i32.const 12)))
    (drop (call $args (i32.const 64) (i32.const 65536)))
    (local.set $end (i32.add (i32.const 65536) (i32.load (i32.const 12))))
    (call $absorb (i32.const 65536) (local.get $end))
    (local.set $name (i32.const 65536))
    (loop
      (local.set $name (i32.add (local.get $name) (i32.const 7)))
      (if (i32.lt_u (local.get $name) (local.get $end)) (then
        (if (call $open (i32.const 3) (i32.const 0) (local.get $name) (i32.const 6)
          (i32.const 0) (i64.const 2) (i64.const 0) (i32.const 0) (i32.const 16)) (then unreachable))
        (drop (call $read (i32.load (i32.const 16)) (i32.const 0) (i32.const 1) (i32.const 20)))
        (call $absorb (i32.const 32) (i32.const 40))
        (br 1))))
    (i64.store (i32.const 32) (global.get $hash))
    (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 20)))))
"""


def name(task: int) -> str:
    """Six bytes, as the module expects."""
    return f"t{task:05}"


def job_file(predecessors: list[list[int]]) -> str:
    lines = ['limits = { fuel = 1e7, memory = "1MiB", output = 8 }']
    for task, earlier in enumerate(predecessors):
        names = json.dumps([name(other) for other in earlier])
        lines += [f"[tasks.{name(task)}]", 'module = "hash.wat"']
        lines += [f"inputs = {names}", f"args = {names}"]
    return "\n".join(lines)


def expected_results(predecessors: list[list[int]]) -> dict[str, bytes]:
    outputs: list[bytes] = []
    for task, earlier in enumerate(predecessors):
        arguments = "".join(f"{name(each)}\0" for each in [task, *earlier]).encode()
        state = 0xCBF29CE484222325
        for byte in arguments + b"".join(outputs[other] for other in earlier):
            state = (state ^ byte) * 0x100000001B3 % 2**64
        outputs.append(state.to_bytes(8, "little"))
    read = {other for earlier in predecessors for other in earlier}
    return {name(task): output for task, output in enumerate(outputs) if task not in read}


def passes(proctor: str, graph: Path, strategy: str, folder: Path) -> bool:
    predecessors: list[list[int]] = json.loads(graph.read_text())["preds"]
    (folder / "hash.wat").write_text(MODULE)
    (folder / "job.toml").write_text(job_file(predecessors))
    liars = f"--byzantine 0.2 --strategy {strategy} --policy auto"
    for line in [f"run job.toml -o out --dir chain --report report.json {liars}", "audit chain"]:
        command = [proctor, *line.split()]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            print(f"{graph.stem}: FAILED: proctor {line}\n{done.stdout}{done.stderr}")
            return False
    results = {path.name: path.read_bytes() for path in (folder / "out").iterdir()}
    right = results == expected_results(predecessors)
    report = json.loads((folder / "report.json").read_text())
    counts = ", ".join(f"{report[key]} {key}" for key in ["assignments", "rejects", "timeouts"])
    verdict = "right" if right else "WRONG"
    print(f"{graph.stem}: {verdict}; {counts}, {report['seconds']:.0f} s", flush=True)
    return right


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", help="the starts of graphs' names (default: all)")
    parser.add_argument("--strategy", default="mixed", help="how the liars lie (default: mixed)")
    options = parser.parse_args()
    if "PROCTOR_DATA" not in os.environ:
        print("skipped: PROCTOR_DATA is not set")
        return 0
    proctor = str(Path(os.environ.get("PROCTOR", "target/release/proctor")).resolve())
    found = sorted(Path(os.environ["PROCTOR_DATA"], "graphs").glob("*.json"))
    graphs = [graph for graph in found if graph.name.startswith(tuple(options.graphs or [""]))]
    if not graphs:
        print("no such graph in $PROCTOR_DATA/graphs")
        return 1
    failures = 0
    for graph in graphs:
        with tempfile.TemporaryDirectory() as folder:
            failures += not passes(proctor, graph, options.strategy, Path(folder))
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
