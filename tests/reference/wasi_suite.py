#!/usr/bin/env python3
"""Runs each test of the WASI test suite as a job, and fails if any does not pass.

A test is a module with a JSON file of what it is given and must print. Its `root` is a mount at `/`.

Reads the binary's path from PROCTOR and the tests from $PROCTOR_DATA/wasi-testsuite.tar.xz.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any


def job_file(module: Path, test: dict[str, Any]) -> str:
    """JSON's strings and lists are TOML's too."""
    lines = [f"tasks.test.module = {json.dumps(str(module))}"]
    lines.append(f"tasks.test.args = {json.dumps(test.get('args', []))}")
    for name, value in test.get("env", {}).items():
        lines.append(f"tasks.test.env.{json.dumps(name)} = {json.dumps(value)}")
    if "root" in test:
        lines.append(f"inputs.root = {json.dumps(str(module.parent / test['root']))}")
        lines += ['tasks.test.inputs = ["root"]', 'tasks.test.mounts = { "/" = "root" }']
    return "\n".join(lines) + "\n"


def objection(module: Path) -> str | None:
    """Why the test fails, if it does."""
    description = module.with_suffix(".json")
    test = json.loads(description.read_text()) if description.exists() else {}
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        job.write_text(job_file(module, test))
        command = [os.environ["PROCTOR"], "run", str(job), "--liars", "0"]
        home = {"HOME": folder, "XDG_STATE_HOME": folder, "PROCTOR_CODE_CACHE_SIZE": "0"}
        run = subprocess.run(
            command, env=os.environ | home, capture_output=True, text=True, timeout=300, check=False
        )
    if status := test.get("exit_code", 0):
        return None if f"exited with status {status}\n" in run.stderr else run.stderr
    if run.returncode != 0:
        return run.stderr
    return None if run.stdout == test.get("stdout", run.stdout) else f"printed {run.stdout!r}"


def run_all(suite: Path) -> int:
    modules = sorted(suite.resolve().rglob("*.wasm"))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objections = list(pool.map(objection, modules))
    for module, text in zip(modules, objections, strict=True):
        if text is not None:
            print(f"FAILED {module.parent.name}/{module.stem}: {text}")
    passed = objections.count(None)
    print(f"{passed} of {len(modules)} tests of the WASI test suite pass")
    return 0 if modules and passed == len(modules) else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="tests to run in place of those")
    if folder := parser.parse_args().folder:
        return run_all(folder)
    archive = Path(os.environ.get("PROCTOR_DATA", ""), "wasi-testsuite.tar.xz")
    if "PROCTOR_DATA" not in os.environ or not archive.exists():
        print("skipped: PROCTOR_DATA does not name a folder with wasi-testsuite.tar.xz")
        return 0
    with tempfile.TemporaryDirectory() as unpacked, tarfile.open(archive) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(unpacked)
        return run_all(Path(unpacked))


if __name__ == "__main__":
    sys.exit(main())
