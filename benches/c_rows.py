"""C programs as tasks with unlimited fuel, beside the same modules under plain wasmtime.

Both load their machine code from disk. It needs clang with a WASI target, as docs/languages.md says.
"""

import json
import sys
from functools import partial
from pathlib import Path

from measure import cpu, medians, proctor, row, run

HERE = Path(__file__).resolve().parent
PLAIN = (sys.executable, HERE / "plain_wasmtime.py", "--cache", "plain-cache")

#: The source, flags and arguments of each. They take seconds, so that starting counts for little.
PROGRAMS = {
    "matrix product by rows": ("product", "", "rows 200"),
    "the same with `-msimd128`": ("product", "-msimd128", "rows 320"),
    "matrix product by dot products": ("product", "", "dots 100"),
    "gravity": ("bodies", "", "240000"),
    "13 queens": ("queens", "", "13"),
    "recursive Fibonacci": ("fibonacci", "", "44"),
    "`qsort`": ("sort", "", "4000000"),
    "CRC-32 and FNV": ("hash", "", "600"),
}


def c() -> None:
    for what, (source, flags, line) in PROGRAMS.items():
        build = f"clang --target=wasm32-wasi -O2 {flags} -o program.wasm"
        run(*build.split(), HERE / f"programs/{source}.c")
        task = f"module = 'program.wasm'\nargs = {json.dumps(line.split())}\nfuel = 'unlimited'"
        Path("job.toml").write_text(f"[tasks.t]\n{task}\n")
        theirs, ours = medians(
            partial(run, *PLAIN, "program.wasm", *line.split()),
            partial(proctor, "run job.toml --quiet --liars 0"),
            by=cpu,
        )
        if ours.stdout != theirs.stdout:
            sys.exit(f"the results of {what} differ")
        row(f"C: {what}, CPU", "s", cpu(ours), ("wasmtime", cpu(theirs)), "≤ 1.2")
