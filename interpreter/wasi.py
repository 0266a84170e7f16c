"""Runs a WASI command, with the current folder as its `/`: `wasi.py MODULE [ARG...]`.

A cross build of CPython needs a Python of the same version, to compile the modules that are
frozen into it and the standard library. Here that is the WebAssembly build itself, so no native
one is needed, and the result does not depend on the Python that runs this script.
"""

import importlib
import os
import sys
from pathlib import Path
from typing import Any

# The build unpacks it, and names its folder in PYTHONPATH.
wasmtime: Any = importlib.import_module("wasmtime")


def compiled(engine: Any, path: Path) -> Any:
    """Compiling takes seconds and make runs one module dozens of times, so the code is kept."""
    kept = path.with_suffix(".cwasm")
    if not kept.exists() or kept.stat().st_mtime_ns < path.stat().st_mtime_ns:
        partial = kept.with_suffix(f".{os.getpid()}")
        partial.write_bytes(wasmtime.Module.from_file(engine, str(path)).serialize())
        partial.replace(kept)
    return wasmtime.Module.deserialize_file(engine, str(kept))


def run(path: Path, arguments: list[str]) -> int:
    config = wasmtime.Config()
    # These runs are short, so the time to compile counts for more than the code's speed.
    config.cranelift_opt_level = "none"
    config.max_wasm_stack = 2 << 20
    engine = wasmtime.Engine(config)
    system = wasmtime.WasiConfig()
    system.argv = [path.name, *arguments]
    system.env = [("PYTHONHOME", "/"), ("PYTHONPATH", "/Lib"), ("PYTHONHASHSEED", "0")]
    system.preopen_dir(".", "/")
    system.inherit_stdout()
    system.inherit_stderr()
    store = wasmtime.Store(engine)
    store.set_wasi(system)
    linker = wasmtime.Linker(engine)
    linker.define_wasi()
    try:
        linker.instantiate(store, compiled(engine, path)).exports(store)["_start"](store)
    except wasmtime.ExitTrap as trap:
        return int(trap.code)
    return 0


if __name__ == "__main__":
    sys.exit(run(Path(sys.argv[1]), sys.argv[2:]))
