#!/usr/bin/env python3
"""Holds `proctor matmul` to NumPy and SciPy.

    matmul.py liars     squares matrices with a quarter of the workers lying, in every strategy
    matmul.py formats   reads and writes files as NumPy and SciPy do

PROCTOR names the binary and PROCTOR_SEED the seed. If PROCTOR_DATA names a folder, the public
matrices in its mtx/, npy/ and csv/ are checked beside the generated ones.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io  # type: ignore[import-untyped]
import scipy.sparse  # type: ignore[import-untyped]
from numpy.typing import NDArray

Array = NDArray[Any]

PROCTOR = os.environ.get("PROCTOR", "target/release/proctor")
DATA = Path(os.environ["PROCTOR_DATA"]) if os.environ.get("PROCTOR_DATA") else None
SEED = int(os.environ.get("PROCTOR_SEED", "2026"))
STRATEGIES = ["silent", "reject", "corrupt", "withhold", "sleeper", "mixed"]


def require(condition: object, failure: str) -> None:
    if not condition:
        sys.exit(f"FAILED with PROCTOR_SEED={SEED}: {failure}")


def proctor(*words: str | Path) -> subprocess.CompletedProcess[str]:
    command = [PROCTOR, *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


def load(path: Path) -> Array:
    """The file as SciPy or NumPy reads it. A table's first line may be a header."""
    if path.suffix == ".mtx":
        matrix = scipy.io.mmread(path)
        matrix = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
        # SciPy gives a pattern as floats. We keep its ones exact.
        is_pattern = scipy.io.mminfo(path)[4] == "pattern"
        return np.asarray(matrix, dtype=np.int64 if is_pattern else None)
    if path.suffix == ".npy":
        with warnings.catch_warnings(action="ignore"):  # of Python 2 headers
            return np.asarray(np.load(path))
    text = path.read_text(encoding="utf-8", errors="replace")
    return np.loadtxt(
        text.splitlines(),
        dtype=np.float64 if "." in text else np.int64,
        delimiter="\t" if path.suffix == ".tsv" else ",",
        skiprows=int(text[0].isalpha()),
        ndmin=2,
    )


def check_square(path: Path, folder: Path) -> None:
    a = load(path)
    floats = a.astype(np.float64)
    expected, magnitudes = floats @ floats, abs(floats) @ abs(floats)
    # NumPy's float product of integers is exact while no sum can reach 2^53.
    is_exact = a.dtype.kind == "i"
    require(not is_exact or magnitudes.max() < 2**53, f"{path.name} has no exact reference")
    bound = 0 if is_exact else len(a) * np.finfo(np.float64).eps * magnitudes
    output, report_file = folder / "c.npy", folder / "report.json"
    for shape in ["lean", "paper"]:
        for strategy in STRATEGIES:
            case = f"{path.name}, {shape}, {strategy}"
            chain = tempfile.mkdtemp(dir=folder)
            job = proctor(
                *("matmul", path, path, "-o", output, "--dir", chain, "--report", report_file),
                *("--shape", shape, "--parts", "2", "--byzantine", "0.25", "--strategy", strategy),
            )
            require(job.returncode == 0, f"{case}: {job.stderr}")
            product = load(output)
            output.unlink()
            require(product.dtype == a.dtype, f"{case}: the product is {product.dtype}")
            require((abs(product - expected) <= bound).all(), f"{case}: the product is wrong")
            audit = proctor("audit", chain)
            require(audit.returncode == 0, f"{case}: {audit.stdout}{audit.stderr}")
            report = json.loads(report_file.read_text())
            print(f"ok  {case}: {report['rejects']} rejects, {report['timeouts']} timeouts")


def liars(folder: Path) -> None:
    if DATA:
        paths = [DATA / "mtx/olm1000.mtx", DATA / "mtx/jagmesh7.mtx"]
    else:
        rng = np.random.default_rng(SEED)
        paths = [folder / "floats.npy", folder / "integers.npy"]
        np.save(paths[0], rng.normal(size=(301, 301)) * 10.0 ** rng.integers(-9, 9, size=301))
        np.save(paths[1], rng.integers(-(10**6), 10**6, size=(301, 301)))
    for path in paths:
        check_square(path, folder)


def refusal_for(path: Path) -> str | None:
    """The words with which we must refuse a file, judged by what NumPy or SciPy makes of it."""
    try:
        array = load(path)
    except ValueError:
        return "is not a number"
    if array.dtype.names:
        return "structured"
    if array.dtype.kind == "c":
        return "complex"
    if array.ndim not in (1, 2):
        return f"{array.ndim}-D"
    return None if np.isfinite(array).all() else "not finite"


def multiply(a: Path, b: Path, output: Path) -> subprocess.CompletedProcess[str]:
    output.unlink(missing_ok=True)
    chain = tempfile.mkdtemp(dir=output.parent)
    return proctor("matmul", a, b, "-o", output, "--dir", chain, "--workers", "1")


def check_reading(path: Path, folder: Path) -> None:
    """A product with the identity shows what we read."""
    identity, output = folder / "identity.npy", folder / "c.npy"
    if refusal := refusal_for(path):
        job = multiply(path, path, output)
        is_named = path.name in job.stderr and refusal in job.stderr
        require(job.returncode == 2 and is_named, f"{path.name} is not refused: {job.stderr}")
        print(f"ok  {path.name} is refused: {refusal}")
        return
    expected = load(path)
    np.save(identity, np.eye(expected.shape[-1], dtype=np.int8))
    job = multiply(path, identity, output)
    require(job.returncode == 0, f"{path.name}: {job.stderr}")
    found = load(output)
    is_same_kind = (found.dtype.kind == "f") == (expected.dtype.kind == "f")
    require(is_same_kind and np.array_equal(found, expected), f"{path.name} is misread")
    print(f"ok  {path.name}")


def generated(folder: Path) -> Iterator[Path]:
    """Files of every type, order and symmetry that NumPy and SciPy write."""
    rng = np.random.default_rng(SEED)
    types = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "g", "c16"]
    for number, name in enumerate(types):
        for byte_order, fortran_order in [("<", number % 2), (">", 1 - number % 2)]:
            dtype = np.dtype(name).newbyteorder("<" if byte_order == "<" else ">")
            values = rng.uniform(0 if dtype.kind == "u" else -99, 99, size=(3, 37))
            array = (values > 0 if name == "?" else values).astype(dtype)
            path = folder / f"{dtype.name}-{'fortran' if fortran_order else 'c'}.npy"
            with path.open("wb") as file:
                array = np.asfortranarray(array) if fortran_order else array
                np.lib.format.write_array(file, array, version=(1 + number % 3, 0))
            yield path
    for square in [rng.normal(size=(4, 4)), rng.integers(-9, 9, size=(4, 4))]:
        for name, matrix in [
            ("any", square),
            ("sym", square + square.T),
            ("skew", square - square.T),
        ]:
            for layout in [np.asarray, scipy.sparse.coo_array]:
                path = folder / f"{name}-{matrix.dtype}-{layout.__name__}.mtx"
                scipy.io.mmwrite(path, layout(matrix))
                yield path


def check_writing(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    a, b = folder / "a.npy", folder / "b.npy"
    wide = rng.normal(size=(5, 3)) * 10.0 ** rng.integers(-30, 30, size=(5, 3))
    for array in [wide, wide.astype(np.float32), rng.integers(-(2**62), 2**62, size=(5, 3))]:
        np.save(a, array)
        np.save(b, np.eye(3, dtype=array.dtype))
        for suffix in [".npy", ".mtx", ".csv", ".tsv"]:
            output, case = folder / f"c{suffix}", f"{array.dtype} written as {suffix}"
            job = multiply(a, b, output)
            require(job.returncode == 0, f"{case}: {job.stderr}")
            found = load(output)
            require(suffix != ".npy" or found.dtype == array.dtype, f"{case} is {found.dtype}")
            require(np.array_equal(found.astype(array.dtype), array), f"{case} differs")
            print(f"ok  {case}")


def check_vectors(folder: Path) -> None:
    a, b, output = folder / "a.npy", folder / "b.npy", folder / "c.npy"
    vector, matrix = np.arange(3), np.arange(12).reshape(3, 4)
    for left, right in [(vector, matrix), (matrix.T, vector), (vector, vector)]:
        np.save(a, left)
        np.save(b, right)
        job, case = multiply(a, b, output), f"{left.shape} @ {right.shape}"
        require(job.returncode == 0, f"{case}: {job.stderr}")
        require(np.array_equal(load(output), left @ right), f"{case} differs")
        print(f"ok  {case}")


def formats(folder: Path) -> None:
    for path in generated(folder):
        check_reading(path, folder)
    if DATA:
        public = [path for kind in ["mtx", "npy", "csv"] for path in DATA.glob(f"{kind}/*.{kind}")]
        require(public, f"{DATA} holds no matrices")
        for path in sorted(public):
            check_reading(path, folder)
    check_writing(folder)
    check_vectors(folder)


def main() -> None:
    checks = {"liars": liars, "formats": formats}
    if len(sys.argv) != 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        checks[sys.argv[1]](Path(folder))


if __name__ == "__main__":
    main()
