"""Describes each file of a folder, in a folder of the same shape: survey.py SOURCE TARGET"""

import importlib
import importlib.metadata
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import tally

mpmath = importlib.import_module("mpmath")
mpmath.mp.dps = 50

source, target = sys.argv[1:]
with tempfile.TemporaryDirectory() as scratch:
    for folder, _, names in os.walk(source):
        mirror = Path(scratch, os.path.relpath(folder, source))
        mirror.mkdir(exist_ok=True)
        for name in names:
            counts = tally.letters(Path(folder, name).read_text(encoding="utf-8"))
            shares = [mpmath.mpf(count) / counts.total() for count in counts.values()]
            entropy = -mpmath.fsum(share * mpmath.log(share, 2) for share in shares)
            survey = {"letters": counts, "entropy": str(entropy)}
            (mirror / f"{name}.json").write_text(json.dumps(survey, ensure_ascii=False))
    shutil.copytree(scratch, target, dirs_exist_ok=True)
Path(target, "empty").mkdir()
Path(target, "version").write_text(importlib.metadata.version("mpmath"))
