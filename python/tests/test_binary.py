"""Which binary the package runs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import proctor


def write_binary(file, says):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(f'#!/bin/sh\necho {says} "$@"\nexit 3\n')
    file.chmod(0o755)


@pytest.fixture
def site(tmp_path):
    """An installed package without its binary, and another `proctor` on PATH."""
    site = tmp_path / "lib/site"
    shutil.copytree(Path(proctor.__file__).parent, site / "proctor")
    write_binary(tmp_path / "path/proctor", "ours")
    size = (tmp_path / "path/proctor").stat().st_size
    (site / "proctor-1.dist-info").mkdir()
    (site / "proctor-1.dist-info/METADATA").write_text("Name: proctor\nVersion: 1\n")
    (site / "proctor-1.dist-info/RECORD").write_text(f"../../bin/proctor,,{size}\n")
    return site


def run_module(site, **variables):
    variables |= {"PYTHONPATH": str(site), "PATH": str(site.parent.parent / "path")}
    command = [sys.executable, "-m", "proctor", "a", "--b"]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize("place", ["bin", "lib/site/bin"], ids=["prefix", "target"])
def test_the_installed_one_runs(site, tmp_path, place):
    write_binary(tmp_path / "bin/proctor", "a stranger")
    write_binary(tmp_path / place / "proctor", "ours")
    assert run_module(site) == (3, "ours a --b\n")


def test_the_variable_comes_first(site, tmp_path):
    write_binary(tmp_path / "bin/proctor", "ours")
    write_binary(tmp_path / "named", "named")
    assert run_module(site, PROCTOR=str(tmp_path / "named")) == (3, "named a --b\n")
    status, said = run_module(site, PROCTOR=os.devnull)
    assert (status, "not an executable file" in said) == (1, True)


def test_no_other_is_taken_by_chance(site, tmp_path):
    write_binary(tmp_path / "bin/proctor", "a stranger")
    status, said = run_module(site)
    assert (status, "is missing" in said) == (1, True)
