"""Random programs whose functions, classes and data all refer to each other arrive intact."""

import random
import subprocess
import sys
from pathlib import Path

import proctor

SEED = 17
PROGRAMS = 150
SIZE = 5

# It names everything that it reaches in order, so two results agree only if the graphs do.
WALK = """
def walk(root):
    seen, lines, queue = {}, [], [root]
    for it in queue:
        if isinstance(it, (int, str)):
            lines.append(it)
        elif id(it) in seen:
            lines.append(f"again {seen[id(it)]}")
        else:
            seen[id(it)] = len(seen)
            if isinstance(it, dict):
                lines.append([key in it for key in it])
                queue += [*it, *it.values()]
            elif isinstance(it, (list, tuple)):
                queue += it
            elif isinstance(it, type):
                queue += [it.__name__, *it.__bases__[: it.depth], it.refer, it.held]
            elif callable(it):
                queue += [it.__name__, *it()]
            else:
                queue += [type(it), it.key]
    return lines
"""
HOME = """
import functools, importlib, sys
from proctor._travel import pack
from walk import walk
roots = [importlib.import_module(f"program{it}").ROOT for it in range(int(sys.argv[1]))]
print([(pack(functools.partial(walk, it)).data, pack((it,)).data, walk(it)) for it in roots])
"""
TASK = """
import sys
sys.path += sys.argv[1:]
from _remote import unpack
from walk import walk
for number, (function, arguments, expected) in enumerate(eval(sys.stdin.read())):
    for data, call in ((function, lambda it: it()), (arguments, lambda it: walk(*it))):
        # What one parcel has left must not make up for what the next lacks.
        unpack.modules.clear(), unpack.singles.clear()
        assert call(unpack.unpack(data)) == expected, f"program {number}"
print(number + 1)
"""


def program(draw):
    def name(kinds="fCd"):
        return f"{draw.choice(kinds)}{draw.randrange(SIZE)}"

    def item():
        return draw.choice([name(), f"{name('C')}({draw.randrange(2)})"])

    lines = ["import functools"]
    for it in range(SIZE):
        base = f"C{draw.randrange(it)}" if it and draw.random() < 0.5 else ""
        lines += [
            f"d{it}, salt{it} = {{}}, [{it}, 9]",
            draw.choice(["", "", "@functools.cache"]),
            f"def f{it}(): return {name()}, {name()}, salt{it}",
            f"class C{it}({base}):",
            f"    depth = {int(bool(base))}",
            "    def __init__(self, key): self.key = key",
            f"    def __hash__(self): return salt{it}[self.key]",
            f"    def refer(): return {name()},",
        ]
    for it in range(SIZE):
        lines += [f"C{it}.held = [{item()}]", f"d{it}[{name('C')}(0)] = {item()}"]
    return "\n".join([*lines, f"ROOT = [{name('fC')}, {name('C')}(0), {name('fC')}]"])


def test_random_programs(tmp_path):
    print("seed", SEED)
    draw = random.Random(SEED)
    (tmp_path / "walk.py").write_text(WALK)
    for number in range(PROGRAMS):
        (tmp_path / f"program{number}.py").write_text(program(draw))
    parcels = subprocess.check_output([sys.executable, "-Bc", HOME, str(PROGRAMS)], cwd=tmp_path)
    task = [sys.executable, "-BISc", TASK, Path(proctor.__file__).parent, tmp_path]
    assert int(subprocess.check_output(task, input=parcels)) == PROGRAMS
