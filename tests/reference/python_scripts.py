#!/usr/bin/env python3
"""Runs Python scripts as tasks, and compares what they do with this machine's Python.

Reads the binary's path from PROCTOR, and the interpreter's from PROCTOR_PYTHON. Arguments name the
checks to run (default: all).
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

PROCTOR = str(Path(os.environ.get("PROCTOR", "target/release/proctor")).resolve())
SCRIPTS = Path(__file__).resolve().with_name("scripts")
EXAMPLE = Path(__file__).resolve().parents[2] / "examples/sales"
WHEEL = "vendor/mpmath-1.3.0-py3-none-any.whl"
WHEEL_PIN = (
    "mpmath==1.3.0 --hash=sha256:a0b2b9fe80bbcd81a6647ff13108738cfb482d481d826cc0e02f5b35e5c88d2c"
)
Done = subprocess.CompletedProcess[bytes]


def expect(found: object, expected: object) -> None:
    if found != expected:
        sys.exit(f"FAILED\nexpected: {expected!r}\n   found: {found!r}")


def run(*command: object, status: int = 0, stdin: bytes = b"", **env: str) -> Done:
    words = list(map(str, command))
    done = subprocess.run(
        words, input=stdin, env=os.environ | env, capture_output=True, check=False
    )
    if done.returncode != status:
        sys.exit(f"FAILED: {words} gave {done.returncode}\n{done.stderr.decode()}")
    return done


def native(*arguments: object, stdin: bytes = b"", **env: str) -> bytes:
    return run(sys.executable, "-B", "-X", "utf8", *arguments, status=0, stdin=stdin, **env).stdout


def job(text: str, flags: str = "--liars 0", status: int = 0) -> Done:
    Path("job.toml").write_text(text)
    return run(PROCTOR, "run", "job.toml", "--quiet", *flags.split(), status=status)


def write(files: dict[str, str] | dict[str, bytes]) -> None:
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def tree(folder: str) -> dict[str, bytes | None]:
    return {
        str(path.relative_to(folder)): path.read_bytes() if path.is_file() else None
        for path in Path(folder).rglob("*")
    }


def liars() -> None:
    """A script walks a folder, imports a neighbour and a wheel, and writes a folder."""
    shutil.copytree(SCRIPTS, "scripts")
    write({"pin.txt": WHEEL_PIN})
    run(sys.executable, "-m", "pip", "download", "--no-deps", "-d", "vendor", "-r", "pin.txt")
    write({"texts/a.txt": "to be or not to be", "texts/más/深/b.txt": "Ünï\r\ncode", "texts/c": ""})
    native("scripts/survey.py", "texts", "theirs", PYTHONPATH=WHEEL)
    task = f"""
        inputs.texts = 'texts/'
        [tasks.survey]
        script = 'scripts/survey.py'
        packages = ['{WHEEL}']
        args = ['texts', '/out']
        inputs = ['texts']
        output_dir = true
    """
    # A liar is asked in most jobs, but not in all.
    for attempt in range(20):
        job(
            task, f"-o ours{attempt} --workers 5 --byzantine 0.4 --strategy corrupt --report report"
        )
        expect(tree(f"ours{attempt}/survey"), tree("theirs"))
        if json.loads(Path("report").read_text())["barred"]:
            return
    sys.exit("FAILED: no liar was ever asked")


def behaviour() -> None:
    """Arguments, stdin, files and the standard library."""
    shutil.copytree(SCRIPTS, "scripts")
    stdin = "première\r\nligne\n".encode() + b"\xff"
    write({"stdin": stdin})
    arguments = ["-c", "two words", "é"]
    task = f"""
        inputs.text = 'stdin'
        [tasks.t]
        script = 'scripts/behaviour.py'
        args = {json.dumps(arguments)}
        inputs = ['text']
        env.PYTHONPATH = '/in'
    """
    expect(job(task).stdout, native("scripts/behaviour.py", *arguments, stdin=stdin))


def recursion() -> None:
    """However deep a script may go, it gets an exception and no trap."""
    shutil.copytree(SCRIPTS, "scripts")
    expect(set(job("tasks.t.script = 'scripts/recursion.py'").stdout.split()), {b"caught"})


def encodings() -> None:
    """Sources as editors save them."""
    source = "import neighbour\nprint('é', neighbour.TEXT)\n", "TEXT = '''à\nü'''\n"
    forms = {
        "bom": [text.encode("utf-8-sig") for text in source],
        "crlf": [text.replace("\n", "\r\n").encode() for text in source],
        "latin": [f"# coding: latin-1\n{text}".encode("latin-1") for text in source],
        "gbk": [
            f"#!/usr/bin/python\n# -*- coding: gbk -*-\n{text}".encode("gbk") for text in source
        ],
    }
    for name, (script, neighbour) in forms.items():
        write({f"{name}/a script é.py": script, f"{name}/neighbour.py": neighbour})
    job("\n".join(f"tasks.{name}.script = '{name}/a script é.py'" for name in forms), "-o out")
    expect(tree("out"), {name: "é à\nü\n".encode() for name in forms})


def failures() -> None:
    """What the user is shown."""

    def shown(script: str, status: int = 1) -> list[str]:
        write({"tools/score.py": script})
        task = "[tasks.t]\nscript = 'tools/score.py'\npackages = ['vendor/extra']"
        lines = job(task, status=1).stderr.decode().splitlines()
        expect(any(f"task `t` exited with status {status}" in line for line in lines), True)
        quoted = [line.removeprefix("  | ") for line in lines if line.startswith("  | ")]
        return [line for line in quoted if line.strip(" ~^")]

    write({"tools/lib/util.py": "import extra\ndef mean(x):\n    return extra.divide(x, len(x))"})
    write({"vendor/extra/__init__.py": "def divide(x, n):\n    return sum(x) / n"})
    traceback = [
        "Traceback (most recent call last):",
        '  File "tools/score.py", line 2, in <module>',
        "    util.mean([])",
        '  File "tools/lib/util.py", line 3, in mean',
        "    return extra.divide(x, len(x))",
        '  File "vendor/extra/__init__.py", line 2, in divide',
        "    return sum(x) / n",
        "ZeroDivisionError: division by zero",
    ]
    expect(shown("from lib import util\nutil.mean([])"), traceback)
    syntax = ['  File "tools/score.py", line 2', "    print(1", "SyntaxError: '(' was never closed"]
    expect(shown("\nprint(1\n"), syntax)
    warning = ["tools/score.py:1: UserWarning: odd", "  import warnings; warnings.warn('odd')"]
    expect(shown("import warnings; warnings.warn('odd')\nexit(3)", status=3), warning)
    expect(shown("import sys; sys.exit('no input')"), ["no input"])
    grow = "while True: rows.append(bytes(10**6))"
    place = '  File "tools/score.py", line 2, in <module>'
    expect(shown(f"rows = []\n{grow}"), [traceback[0], place, f"    {grow}", "MemoryError"])


def check() -> None:
    """A script as a task's check."""
    write({"answer.py": "import sys; print(int(sys.argv[1]) ** 2)"})
    write({"check.py": "assert int(open('/out/result').read()) == 49, 'not seven'"})
    task = "[tasks.t]\nscript = 'answer.py'\ncheck = 'check.py'\nargs = [{}]"
    expect(job(task.format(7), "").stdout, b"49\n")
    expect(b"AssertionError: not seven" in job(task.format(8), status=1).stderr, True)


def example() -> None:
    """examples/sales."""
    Path("totals").mkdir()
    native(EXAMPLE / "totals.py", EXAMPLE / "orders", "totals")
    theirs = native(EXAMPLE / "report.py", "totals")
    expect(theirs.splitlines()[0].split(), [b"bicycle", b"$5,897.00"])
    expect(run(PROCTOR, "run", EXAMPLE / "job.toml").stdout, theirs)


def setup() -> None:
    """Without the interpreter, with it, and with something else in its place."""
    missing = run(PROCTOR, "run", EXAMPLE / "job.toml", status=2, PROCTOR_PYTHON="none")
    expect(b"`proctor setup python`" in missing.stderr, True)
    # This holds only if the binary has the very script that built the interpreter.
    expect(b"already" in run(PROCTOR, "setup", "python").stderr, True)
    write({"mine/notes.txt": "keep"})
    refused = run(PROCTOR, "setup", "python", status=1, PROCTOR_PYTHON="mine")
    expect(b"holds something else" in refused.stderr, True)
    expect(tree("mine"), {"notes.txt": b"keep"})


def main() -> None:
    known = (setup, example, behaviour, encodings, failures, check, recursion, liars)
    checks = {each.__name__: each for each in known}
    with tempfile.TemporaryDirectory() as home:
        # The compiled interpreter is kept there from one job to the next.
        os.environ |= {"XDG_STATE_HOME": home, "XDG_CACHE_HOME": home}
        for name in sys.argv[1:] or checks:
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                checks[name]()
            print(f"{name}: right", flush=True)


if __name__ == "__main__":
    main()
