"""Functions give on workers what they give at home: from scripts, packages and notebooks."""

import ast
import decimal
import importlib
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from jupyter_client.manager import start_new_kernel

import proctor
from proctor._travel.origins import LACKING, LATER, MISSING, REMOVED

TRAVELLERS = Path(__file__).with_name("travellers")
SCRIPTS = ("functions", "classes", "containers", "libraries")
AMONG_LIARS = {"workers": 4, "byzantine": 0.25, "strategy": "corrupt"}
TIMEOUT_S = 300

FACTOR = None


def python(*args):
    command = [sys.executable, "-B", *map(str, args)]
    done = subprocess.run(
        command, cwd=TRAVELLERS, stdout=subprocess.PIPE, timeout=TIMEOUT_S, check=True
    )
    return json.loads(done.stdout)


def cases(script):
    names = (getattr(it, "name", "") for it in ast.parse(script.read_text()).body)
    return [(script.stem, it) for it in names if it.startswith("case_")]


@pytest.fixture(scope="module")
def compared(node):
    with ThreadPoolExecutor() as threads:
        options = json.dumps({"node": node})
        return {it: threads.submit(python, f"{it}.py", options) for it in SCRIPTS}


@pytest.mark.parametrize(
    ("script", "case"), [it for name in SCRIPTS for it in cases(TRAVELLERS / f"{name}.py")]
)
def test_a_script(compared, script, case):
    at_home, on_workers = zip(*compared[script].result()[case], strict=True)
    assert on_workers == at_home


def test_a_package_on_its_own_devnet_among_liars():
    assert python("-m", "shop.sweep", json.dumps(AMONG_LIARS)) == [2, 4, 8, 10]


@pytest.fixture
def cell(tmp_path):
    """Runs a cell in a real kernel, and gives what it printed."""
    manager, client = start_new_kernel(cwd=str(tmp_path))

    def run(text):
        messages = []
        reply = client.execute_interactive(text, output_hook=messages.append, timeout=TIMEOUT_S)
        assert reply["content"]["status"] == "ok", "\n".join(reply["content"]["traceback"])
        contents = (it["content"] for it in messages)
        return "".join(it["text"] for it in contents if it.get("name") == "stdout").strip()

    yield run
    client.stop_channels()
    manager.shutdown_kernel()


CLASS_CELL = """
%config InteractiveShell.colors = 'nocolor'
import math
@dataclasses.dataclass
class Disc:
    radius: int
    def area(self):
        return round(math.pi * self.radius**2) * SCALE
"""


@pytest.mark.parametrize("is_own_devnet", [True, False])
def test_a_notebook(cell, node, is_own_devnet):
    options = AMONG_LIARS if is_own_devnet else {"node": node}
    cell(f"import dataclasses, numpy as np, proctor\npool = proctor.Executor(**{options})")
    cell(CLASS_CELL)
    cell("SCALE = 1\nold = Disc(1)\ndef f(it): return it.area(), isinstance(it, Disc)")
    cell("futures = [pool.submit(f, old)]")
    # The same cell again makes another class.
    cell(CLASS_CELL)
    cell("SCALE = 10\nfutures += [pool.submit(f, it) for it in (old, Disc(2))]")
    cell("%%time\ndef f(it): return 'redefined'\nfutures.append(pool.submit(f, old))")
    cell("%time futures.append(pool.submit(lambda: math.sqrt(4)))")
    cell("import asyncio; await asyncio.sleep(0); futures.append(pool.submit(lambda: SCALE))")
    cell("def fail():\n    return 1 / (SCALE - 10)\nfailure = pool.submit(fail)")
    results = cell("print([it.result() for it in futures])")
    assert results == "[(3, True), (30, False), (130, True), 'redefined', 2.0, 10]"
    remote = cell("print(failure.exception().__cause__)")
    assert "line 2, in fail\n    return 1 / (SCALE - 10)" in remote
    cell("def magic():\n    %time 1")
    refusal = cell("try: pool.submit(magic)\nexcept proctor.CannotTravel as it: print(it)")
    assert "Magics and `!` commands work only at home" in refusal
    cell("pool.shutdown()")


def divide(value):
    assert value >= 0, "negative"
    return (lambda it: 1 / it), value


def apply(value):
    function, value = divide(value)
    return function(value)


def failing_imports(names):
    failing = []
    for name in names:
        try:
            importlib.import_module(name)
        except ImportError:
            failing.append(name)
    return failing


def standard_modules():
    return sorted(sys.stdlib_module_names)


@pytest.fixture(scope="module")
def pool(node):
    with proctor.Executor(node=node) as pool:
        yield pool


def test_a_traceback_has_the_users_file_lines_and_source(pool):
    first = divide.__code__.co_firstlineno
    zero, negative = pool.submit(apply, 0), pool.submit(apply, -1)
    assert (
        f'File "{__file__}", line {first + 2}, in <lambda>\n'
        "    return (lambda it: 1 / it), value\n"
        "                       ~~^~~~\n"
    ) in str(zero.exception().__cause__)
    assert f'line {first + 1}, in divide\n    assert value >= 0, "negative"' in str(
        negative.exception().__cause__
    )


def test_a_traceback_shows_lambdas_that_share_a_line(pool):
    inner, outer = lambda it: 1 / it, lambda it: 1 + inner(it)
    remote = str(pool.submit(outer, 0).exception().__cause__)
    assert "    lambda it: 1 / it  lambda it: 1 + inner(it)\n               ~~^~~~\n" in remote


def test_the_lists_of_missing_modules_are_those_of_the_interpreter(pool):
    theirs = set(pool.submit(standard_modules).result())
    assert set(sys.stdlib_module_names) - theirs <= REMOVED | LATER
    assert not theirs & (REMOVED | LATER)
    assert set(pool.submit(failing_imports, sorted(theirs | MISSING)).result()) == MISSING
    assert LACKING <= theirs


class Scaled:
    offset = None

    def __init__(self, value):
        self.value = value

    def get(self):
        return self.value * FACTOR + self.offset


def initialize(factor):
    global FACTOR
    FACTOR, Scaled.offset = factor, 1
    decimal.getcontext().prec = 3


def test_an_argument_does_not_undo_the_work_of_the_initializer(node):
    with proctor.Executor(node=node, initializer=initialize, initargs=[3]) as pool:
        assert list(pool.map(lambda it: it.get(), [Scaled(1), Scaled(2)])) == [4, 7]
        assert str(pool.submit(lambda it: it / 3, decimal.Decimal(1)).result()) == "0.333"
