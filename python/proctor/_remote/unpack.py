"""Rebuilds in a task what `_travel.pack` made.

A task has one copy of each of the user's modules and classes. A parcel writes into them the values
that it saw at home, so a function and its arguments share them although they are packed apart.
"""

from __future__ import annotations

import builtins
import linecache
import sys
from _frozen_importlib import module_from_spec
from _frozen_importlib_external import PathFinder
from _pickle import Unpickler
from io import BytesIO

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CellType, CodeType, FunctionType, ModuleType
    from typing import Any
else:
    # Importing `types` would cost more than these do.
    FunctionType, ModuleType = type(lambda: 0), type(sys)
    CellType = type((lambda it: lambda: it)(0).__closure__[0])  # noqa: PLC3002 (it makes a cell)

HOME_PACKAGE = "proctor._remote."

modules: dict[str, ModuleType] = {}
codes: dict[tuple[Any, ...], CodeType] = {}
# What must be one object, however many parcels name it.
singles: dict[tuple[Any, ...], Any] = {}
# The classes that were last defined, unless something else has been written since.
latest: list[bytes] = []
# The globals, attributes and objects that parcels have set, and those that they must now leave.
written: set[object] = set()
pinned: set[object] = set()


class Reader(Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith(HOME_PACKAGE):
            module = f"{__package__}.{module.removeprefix(HOME_PACKAGE)}"
        return super().find_class(module, name)

    def persistent_load(self, value: object) -> object:
        return value


def unpack(data: bytes) -> Any:
    """A parcel is a row of pickles. The last is its value, and the others prepare for that."""
    file = BytesIO(data)
    while True:
        value = Reader(file).load()
        if file.tell() == len(data):
            return value


def prepare(function: bytes, initializer: bytes | None) -> Any:
    """Unpacks a function and runs the initializer, whose work no argument may undo."""
    pinned.clear()
    written.clear()
    initialize = initializer and unpack(initializer)
    claimed = written.copy()
    made = unpack(function)
    if initialize:
        initialize()
    pinned.update(claimed)
    return made


def claim(*place: object) -> bool:
    written.add(place)
    return place not in pinned


def assign(target: object, name: str, value: object) -> None:
    if type(target) is not ModuleType or claim(target.__name__, name):
        setattr(target, name, value)


def configure(library: str, setter: Any, *args: object) -> None:
    if claim(library):
        setter(*args)


def define(classes: bytes) -> None:
    """The arguments of one map bring the same classes again and again."""
    if latest != [classes]:
        unpack(classes)
        latest[:] = [classes]


def ignore(*_: object) -> None:
    """Its arguments were unpickled for their effects."""


def single(key: tuple[Any, ...], kind: type[object]) -> Any:
    """The pickle goes on to set its state."""
    made = object.__new__(kind)
    if claim(key) or kind is object:
        made = singles.setdefault(key, made)
    if kind.__dictoffset__:
        vars(made).clear()
    return made


def derived(kind: type, base: Any, args: tuple[Any, ...]) -> Any:
    """An instance of `kind`, made without its own constructor, whose arguments are unknown."""
    made = base.__new__(kind, *args)
    base.__init__(made, *args)
    return made


def set_items(base: Any, mapping: object, items: list[tuple[object, object]]) -> None:
    for key, value in items:
        base.__setitem__(mapping, key, value)


def call_method(owner: object, name: str, *args: object) -> Any:
    return getattr(owner, name)(*args)


def call(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    return function(*args, **keywords)


def library(name: str) -> ModuleType:
    __import__(name)
    return sys.modules[name]


def module(name: str, package: str | None, is_package: bool) -> ModuleType:
    """A module of the user's. Its top level never runs here, so it starts empty."""
    latest.clear()
    if name not in modules:
        above, _, last = name.rpartition(".")
        parent = (sys.modules.get(above) or module(above, above, True)) if above else None
        folders = getattr(parent, "__path__", []) if parent else None
        # An editable install brings its files, which may hold data.
        spec = name != "__main__" and PathFinder.find_spec(name, folders)
        made = module_from_spec(spec) if spec else ModuleType(name)
        vars(made).update(__package__=package, __builtins__=builtins)
        if is_package:
            vars(made).setdefault("__path__", [])
        if parent:
            vars(parent).setdefault(last, made)
        modules[name] = sys.modules[name] = made
    return modules[name]


class LooseModule(ModuleType):
    """Holds globals that no import leads to, which are thus one parcel's alone."""


def loose_module(name: str) -> ModuleType:
    made = LooseModule(name)
    vars(made)["__builtins__"] = builtins
    return made


def name_file(home: ModuleType, file: str) -> None:
    vars(home).setdefault("__file__", file)


def new_cell() -> CellType:
    return CellType()


def function(source: tuple[Any, ...], home: Any, cells: dict[str, CellType], is_named: bool) -> Any:
    code = codes.get(source) or codes.setdefault(source, compiled(*source))
    closure = tuple(cells[it] if it in cells else CellType() for it in code.co_freevars)
    made = FunctionType(code, vars(home), None, None, closure)
    if is_named:
        made = singles.setdefault((home, source), made)
        made.__defaults__, made.__kwdefaults__, made.__dict__ = None, None, {}
    return made


def describe(it: FunctionType, *names: Any) -> None:
    it.__module__, it.__name__, it.__qualname__, it.__doc__ = names


def compiled(
    file: str,
    line: int,
    header: str,
    body: str,
    footer: str,
    depth: int,
    qualname: str,
    flags: int,
    optimize: int,
) -> CodeType:
    """Takes the function's code out of its wrappers. None of the text is run."""
    code = compile(header + body + footer, file, "exec", flags, True, optimize)
    for _ in range(depth):
        code = [it for it in code.co_consts if type(it) is type(code)][-1]
    entry: Any = linecache.cache.get(file, ())
    lines = entry[2] if len(entry) == 4 else []
    lines += ["\n"] * (line + body.count("\n") - len(lines))
    for index, text in enumerate(body.split("\n"), line - 1):
        # A lambda may share its line with other functions.
        old, start = lines[index][:-1] if footer else "", len(text) - len(text.lstrip(" "))
        lines[index] = f"{old[:start]:{start}}{text[start:]}{old[len(text) :]}\n"
    linecache.cache[file] = (0, None, lines, file)
    wrapped = getattr(code, "co_qualname", qualname)
    return moved(code, line - 1 - header.count("\n"), wrapped, qualname)


def moved(code: CodeType, lines: int, old: str, new: str) -> CodeType:
    """Gives `code` the line numbers and the qualified names that it had at home."""
    changes: dict[str, Any] = {"co_firstlineno": code.co_firstlineno + lines}
    constants = [
        moved(it, lines, old, new) if type(it) is type(code) else it for it in code.co_consts
    ]
    name = getattr(code, "co_qualname", "")
    if name.startswith(old):
        changes["co_qualname"] = new + name.removeprefix(old)
        # The body of a class holds its own name.
        if "__qualname__" in code.co_names and name in constants:
            constants[constants.index(name)] = changes["co_qualname"]
    return code.replace(co_consts=tuple(constants), **changes)
