#!/usr/bin/env python3
"""Runs a WASI command under wasmtime as it comes, with no limits and the host's own files."""

import argparse
import hashlib
import sys
from pathlib import Path

import wasmtime


def compiled(engine: wasmtime.Engine, path: Path, cache: Path) -> wasmtime.Module:
    source = path.read_bytes()
    kept = cache / hashlib.sha256(source).hexdigest()
    try:
        return wasmtime.Module.deserialize_file(engine, str(kept))
    except wasmtime.WasmtimeError:
        module = wasmtime.Module(engine, source)
        cache.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(module.serialize())
        return module


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, required=True, help="a folder for machine code")
    parser.add_argument("--dir", action="append", default=[], metavar="HOST=GUEST")
    parser.add_argument("--env", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("module", type=Path)
    parser.add_argument("args", nargs=argparse.REMAINDER)
    options = parser.parse_args()

    config = wasmtime.Config()
    config.wasm_exceptions = True
    engine = wasmtime.Engine(config)
    wasi = wasmtime.WasiConfig()
    wasi.argv = [options.module.stem, *options.args]
    wasi.env = [variable.split("=", 1) for variable in options.env]
    for folder in options.dir:
        wasi.preopen_dir(*folder.rsplit("=", 1))
    wasi.inherit_stdin()
    wasi.inherit_stdout()
    wasi.inherit_stderr()
    store, linker = wasmtime.Store(engine), wasmtime.Linker(engine)
    store.set_wasi(wasi)
    linker.define_wasi()
    instance = linker.instantiate(store, compiled(engine, options.module, options.cache))
    start = instance.exports(store)["_start"]
    assert isinstance(start, wasmtime.Func)
    try:
        start(store)
    except wasmtime.ExitTrap as ending:
        sys.exit(ending.code)


if __name__ == "__main__":
    main()
