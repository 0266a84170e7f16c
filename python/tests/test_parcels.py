"""Parcels of modules and packages that each test writes, unpacked by a bare Python."""

import ast
import os
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from textwrap import dedent

import markupsafe._speedups
import pytest

import proctor
from proctor._travel import layout

HOME = """
import sys
from pathlib import Path
from proctor import CannotTravel
from proctor._travel import lay_out, pack
sys.path.append(str(Path("site-packages").absolute()))

def send(*values):
    try:
        parcels = list(map(pack, values))
    except CannotTravel as refusal:
        return print(repr(str(refusal)))
    entries = lay_out(set().union(*(it.needs for it in parcels)), Path("laid"))
    print(([it.data for it in parcels], list(map(str, entries))))
"""
TASK = """
import ast, sys
data, entries = ast.literal_eval(sys.stdin.read())
sys.path += [sys.argv[1], *entries]
from _remote.unpack import unpack
function = unpack(data[0])
print([function(*unpack(it)) for it in data[1:]] if data[1:] else repr(function()))
"""


@pytest.fixture
def write(tmp_path):
    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(dedent(text))

    return write


@pytest.fixture
def sent(tmp_path):
    """What a script gives to `send`: the parcels and their folders, or the refusal."""

    def sent(script, hash_seed=0):
        (tmp_path / "main.py").write_text(HOME + dedent(script))
        env = {**os.environ, "PYTHONHASHSEED": str(hash_seed)}
        output = subprocess.check_output([sys.executable, "-B", "main.py"], cwd=tmp_path, env=env)
        return ast.literal_eval(output.decode())

    return sent


def result(parcels):
    assert not isinstance(parcels, str), parcels
    command = [sys.executable, "-BIS", "-c", TASK, Path(proctor.__file__).parent]
    return ast.literal_eval(subprocess.check_output(command, input=repr(parcels), text=True))


def installed(name, *files, requires=()):
    lines = [f"Name: {name}", "Version: 1.0", *(f"Requires-Dist: {it}" for it in requires)]
    return {
        f"site-packages/{name}-1.0.dist-info/METADATA": "\n".join(lines),
        f"site-packages/{name}-1.0.dist-info/RECORD": "".join(f"{it},,\n" for it in files),
    }


@pytest.mark.parametrize("changed", ["def f(): return 2", "def g(): return 1", "def f(:"])
def test_a_file_that_changed_since_its_import_is_refused(write, sent, changed):
    write({"work.py": "def f(): return 1"})
    message = sent(f"import work; Path('work.py').write_text({changed!r}); send(work.f)")
    assert "work.py is not the code that is running. If the file has changed, reload" in message


def test_a_change_elsewhere_in_the_file_and_a_reload_are_no_obstacle(write, sent):
    write({"work.py": "def f(): return 1"})
    script = """
        import importlib, work
        old = work.f
        Path("work.py").write_text("def f(): return 1\\nother = 1")
        pack(old)
        Path("work.py").write_text("def f(): return 200")
        importlib.reload(work)
        send(lambda: (old(), work.f()))
    """
    assert result(sent(script)) == (1, 200)


def test_a_function_that_has_only_moved_in_its_file_travels(write, sent):
    write({"work.py": "def f(): return g() + h()\ng = lambda: 1\nh = lambda: 10"})
    moved = "# A note\nh, g = lambda: 10, lambda: 1\n\ndef f():\n    return g()+h()"
    script = f"import work; Path('work.py').write_text({moved!r}); send(work.f)"
    assert result(sent(script)) == 11


def test_a_function_that_autoreload_has_patched_travels(write, sent):
    write({"work.py": "\n\ndef f():\n    return 1"})
    script = """
        import contextlib, os
        from IPython.core.interactiveshell import InteractiveShell
        shell = InteractiveShell.instance()
        with contextlib.redirect_stdout(sys.stderr):
            for cell in ("%load_ext autoreload", "%autoreload 2", "from work import f", "f()"):
                shell.run_cell(cell)
            Path("work.py").write_text("\\n\\ndef f():\\n    return 10+10")
            os.utime("work.py", (2**32, 2**32))
            shell.run_cell("f()")
        send(shell.user_ns["f"])
    """
    assert result(sent(script)) == 20


def test_the_rest_of_a_lambdas_line_stays_at_home(sent):
    parcels = sent("key = 'é secret'; f = lambda: (1 +\n 2); send(f)  # secret")
    assert result(parcels) == 3
    assert b"secret" not in parcels[0][0]


def test_a_module_that_is_asked_for_a_fixed_name_does_not_travel_whole(write, sent):
    write({"settings.py": "RATE, SIZE, KEY = 1, 2, 'secret'"})
    script = """
        import settings
        send(lambda: (hasattr(settings, "RATE"), getattr(settings, "STEPS", settings.SIZE)))
    """
    parcels = sent(script)
    assert result(parcels) == (True, 2)
    assert b"secret" not in parcels[0][0]


@pytest.mark.parametrize("top", ["raise RuntimeError('no GPU')", "raise SystemExit('no GPU')"])
def test_an_import_that_fails_at_home_is_refused(write, sent, top):
    write({"gpu.py": top})
    message = sent("def f():\n    import gpu\nsend(f)")
    assert message.startswith("`f` uses `import gpu`, which is a module that fails to import (")
    assert "no GPU" in message


def test_only_the_lines_of_the_function_travel(write, sent):
    write(
        {"work.py": "KEY = 'secret'\nclass A:\n\tdef f(s, n):\n\t\tdef g(): return n\n\t\treturn g"}
    )
    parcels = sent("import work; send(work.A().f(3))")
    assert result(parcels) == 3
    assert b"secret" not in parcels[0][0]


def test_parcels_are_the_same_in_every_process_and_every_time(sent):
    script = """
        import abc, dataclasses, enum
        Kind = enum.Enum("Kind", "a b c d")
        @dataclasses.dataclass
        class Box(abc.ABC):
            items: object
        WORDS = {"one", "two", "three", ("four", frozenset("five"))}
        def f(box): return box.items is box.items, len(WORDS), len(box.items), type(box) is Box
        send(f, (Box(set(Kind)),), (Box(set(Kind)),))
    """
    parcels = sent(script, hash_seed=1)
    assert parcels == sent(script, hash_seed=2)
    assert parcels[0][1] == parcels[0][2]
    assert result(parcels) == [(True, 4, 4, True)] * 2


def test_a_class_is_not_rebuilt_for_each_call(sent):
    script = """
        class Box:
            def get(self): pass
        seen = []
        def f(box):
            seen.append(type(box).get)
            return seen[0] is seen[-1]
        send(f, (Box(),), (Box(),))
    """
    assert result(sent(script)) == [True, True]


@pytest.mark.parametrize(
    "change",
    ["K = 2", "ITEMS[0].append(1)", "g = lambda d=0: 2", "g.__defaults__ = (1,)", "bump()"],
)
def test_a_function_that_is_packed_again_has_every_change(sent, change):
    script = f"""
        K, ITEMS = 1, {"([],)" if "ITEMS" in change else "((),)"}
        def g(d=0): return 1 + d
        def make():
            n = 0
            def bump():
                nonlocal n
                n += 1
            return bump, lambda: K * g() + len(ITEMS[0]) + n
        bump, f = make()
        for _ in range(3): pack(f)
        {change}
        send(f)
    """
    assert result(sent(script)) == 2


def test_a_package_brings_its_data_and_what_it_depends_on_but_not_its_neighbours(write, sent):
    tool = """
        import importlib.metadata, importlib.resources, undeclared
        def about():
            import declared
            data = importlib.resources.files(__name__).joinpath("data.txt").read_text()
            return data, importlib.metadata.version("tool"), declared.NAME
    """
    requires = ["Declared>=1", "numpy", "extra; extra == 'all'", "absent"]
    write(installed("tool", "space/tool/__init__.py", requires=requires))
    write(installed("declared", "declared.py") | installed("extra", "extra.py"))
    files = {"space/tool/__init__.py": tool, "space/tool/data.txt": "data", "space/other.py": ""}
    files |= {"declared.py": "NAME = 'declared'", "undeclared.py": "", "extra.py": ""}
    write({f"site-packages/{name}": text for name, text in files.items()})
    parcels = sent("import space.tool; send(lambda: space.tool.about())")
    assert result(parcels) == ("data", "1.0", "declared")
    (entry,) = map(Path, parcels[1])
    modules = {it.name for it in entry.iterdir() if it.suffix != ".dist-info"}
    assert modules == {"space", "declared.py", "undeclared.py"}
    assert os.listdir(entry / "space") == ["tool"]


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ("from . import _speedups", "tool, a package with native code."),
        ("import numpy", "tool, a package that needs the native code of numpy."),
        ("import ctypes", "tool, a package that needs ctypes, which the workers' Python lacks"),
        ("from ctypes import c_long, sizeof; assert sizeof(c_long) >= 4", None),
        ("try: from . import _speedups\nexcept ImportError: pass", None),
    ],
)
def test_a_package_travels_if_it_imports_without_native_code(tmp_path, write, sent, top, message):
    write({"site-packages/tool/__init__.py": f"{top}\ndef f(): return 1"})
    native = tmp_path / f"site-packages/tool/_speedups{EXTENSION_SUFFIXES[0]}"
    native.symlink_to(markupsafe._speedups.__file__)
    parcels = sent("import tool; send(lambda: tool.f())")
    if message:
        assert f"uses `tool`, which is {message}" in parcels
    else:
        assert result(parcels) == 1
        assert os.listdir(Path(parcels[1][0], "tool")) == ["__init__.py"]
        assert Path(parcels[1][0], "ctypes.py").exists() == ("ctypes" in top)


def test_the_trial_runs_nothing_from_the_current_folder(tmp_path, write, sent):
    write({"site-packages/tool.py": "def f(): return 1", "data/json.py": "open('ran', 'w')"})
    parcels = sent("import os, tool; os.chdir('data'); pack(tool.f); os.chdir('..'); send(tool.f)")
    assert not (tmp_path / "data/ran").exists()
    assert result(parcels) == 1


def test_the_trial_does_not_wait_for_a_process_that_the_package_starts(tmp_path, write, sent):
    # The helper lives until the script at home has ended, and so has closed the pipe.
    tool = """
        import os, subprocess
        if os.path.exists("pipe"):
            subprocess.Popen(["cat"], stdin=os.open("pipe", os.O_RDONLY))
        def f(): return 1
    """
    write({"site-packages/tool.py": tool})
    script = """
        import os, tool
        from proctor._travel import packages
        packages.TRIAL_TIMEOUT_S = 20
        os.mkfifo("pipe")
        os.open("pipe", os.O_RDWR)
        send(tool.f)
    """
    parcels = sent(script)
    assert not isinstance(parcels, str), parcels


def test_an_editable_install_has_its_files_and_its_present_values(tmp_path, write, sent):
    tool = """
        import importlib.metadata, importlib.resources, pathlib, numpy
        RATE = 1
        def about():
            data = importlib.resources.files(__package__).joinpath("data.txt").read_text()
            is_shipped = "laid" in pathlib.Path(__file__).parts
            return RATE, data, is_shipped, importlib.metadata.version("my-tool")
    """
    url = f'{{"url": "{(tmp_path / "project").as_uri()}", "dir_info": {{"editable": true}}}}'
    write(installed("my_tool") | {"site-packages/my_tool-1.0.dist-info/direct_url.json": url})
    write({"project/src/tool/__init__.py": tool, "project/src/tool/data.txt": "data"})
    script = """
        sys.path.append(str(Path("project/src").absolute()))
        import tool
        tool.RATE = 2
        send(tool.about)
    """
    assert result(sent(script)) == (2, "data", True, "1.0")


def test_packages_are_split_among_entries_that_the_binary_takes(tmp_path, write, monkeypatch):
    monkeypatch.setattr(layout, "MAX_FILES", 2)
    write(dict.fromkeys(["a.py", "b.py", "c/1.py", "c/2.py", "d/1.py", "d/2.py", "d/3.py"], ""))
    needs = [layout.Need(it, tmp_path / it) for it in ("a.py", "b.py", "c")]
    entries = layout.lay_out(needs, tmp_path / "laid")
    assert [sorted(os.listdir(it)) for it in entries] == [["a.py", "b.py"], ["c"]]
    assert layout.lay_out(needs[::-1], tmp_path / "laid") == entries
    with pytest.raises(layout.Refusal, match="d, a package of more than"):
        layout.measure(layout.Need("d", tmp_path / "d"))
