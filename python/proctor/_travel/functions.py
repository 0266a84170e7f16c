"""Functions, and the parts of modules that they use."""

import functools
import importlib.util
import sys
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any

from .._remote import unpack
from .manifest import Call, Definition, Manifest, Reduced
from .origins import Origin, address, origin
from .refusal import Refusal
from .uses import Chain, Import, uses_of

SINGLE_DISPATCH = functools.singledispatch(len).__code__  # type: ignore[attr-defined]
WHOLE: tuple[Chain, ...] = ((),)
# A module has its own in the task.
MACHINERY = {
    *("__name__", "__builtins__", "__spec__", "__loader__", "__package__", "__path__"),
    *("__cached__", "__annotations__", "__annotate__", "__conditional_annotations__"),
    "__warningregistry__",
}


def reduce_function(function: FunctionType, manifest: Manifest) -> Reduced:
    namespace, code = function.__globals__, function.__code__
    module = _module_of(namespace)
    is_library = module is not None and origin(module) is not Origin.OWN
    # `total_ordering`, for one, renames functions of its module.
    if module and is_library and (place := address(function, module)):
        return manifest.attribute(*place)
    if code is SINGLE_DISPATCH:
        return _reduce_single_dispatch(function, manifest)
    uses, definition = uses_of(function), Definition(function, manifest)
    source, home = uses.source, _home(namespace, manifest)
    if not is_library:
        manifest.lists_subclasses |= uses.lists_subclasses
        # These go first, since importing a module can change the globals.
        for statement in uses.imports:
            _import(definition, statement, namespace)
        names = uses.globals + uses.annotation_globals
        if not all(manifest.can_travel(namespace.get(it)) for it in uses.annotation_globals):
            source, names = uses.postponed_source, uses.globals
        for name in names:
            _copy(definition, name, namespace, name, uses.chains.get(name, WHOLE))
        definition.steps += (Call(unpack.claim, module, it) for it in uses.assigned_globals)
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    for name, cell in cells.items():
        try:
            value = cell.cell_contents
        except ValueError:
            continue
        _bind(definition, name, cell, "cell_contents", value, uses.chains.get(name, WHOLE))
    _describe(definition, function)
    is_named = not cells and namespace.get(function.__name__) is function
    return definition.reduced(unpack.function, source, home, cells, is_named)


def reduce_module(module: ModuleType, manifest: Manifest) -> Reduced:
    """For a module that is used as a whole, so that there is no telling which parts are needed."""
    definition, namespace = Definition(module, manifest), vars(module)
    function, args = _home(namespace, manifest).reduced
    if function is not unpack.library:
        for name in list(namespace):
            _copy(definition, name, namespace, name, WHOLE)
    return definition.reduced(function, *args)


def _reduce_single_dispatch(function: Any, manifest: Manifest) -> Reduced:
    definition = Definition(function, manifest)
    for kind, case in function.registry.items():
        # No instance of a class that cannot travel can be in a task.
        if manifest.can_travel(kind):
            step = Call(unpack.call_method, function, "register", kind, case)
            definition.add(f"register({kind.__name__})", case, step)
    return definition.reduced(functools.singledispatch, function.__wrapped__)


def _describe(definition: Definition, function: FunctionType) -> None:
    names = function.__module__, function.__name__, function.__qualname__, function.__doc__
    definition.steps.append(Call(unpack.describe, function, *names))
    for name in ("__defaults__", "__kwdefaults__", "__dict__"):
        if value := getattr(function, name):
            definition.add(name, value, Call(setattr, function, name, value))
    code = function.__code__
    parameters = reversed(code.co_varnames[: code.co_argcount])
    definition.links += zip(parameters, reversed(function.__defaults__ or ()), strict=False)
    definition.links += (function.__kwdefaults__ or {}).items()
    if annotations := definition.manifest.annotations(function):
        definition.waiting.append(Call(setattr, function, "__annotations__", annotations))


def _module_of(namespace: dict[str, Any]) -> str | None:
    """None if no import leads to these globals, as after `exec` or `runpy`."""
    name = namespace.get("__name__", "")
    return name if getattr(sys.modules.get(name), "__dict__", None) is namespace else None


def _home(namespace: dict[str, Any], manifest: Manifest) -> Call:
    home = manifest.homes.get(id(namespace))
    if home is None:
        name = _module_of(namespace)
        if name is None:
            home = Call(unpack.loose_module, namespace.get("__name__", ""))
        else:
            manifest.require(name)
            home = Call(unpack.library, name)
            if origin(name) is Origin.OWN:
                is_package = "__path__" in namespace
                home = Call(unpack.module, name, namespace.get("__package__"), is_package)
        manifest.homes[id(namespace)] = home
    return home


def _copy(
    definition: Definition,
    label: str,
    namespace: dict[str, Any],
    name: str,
    chains: tuple[Chain, ...],
) -> None:
    if name in namespace and name not in MACHINERY:
        home = _home(namespace, definition.manifest)
        if name == "__file__":
            definition.steps.append(Call(unpack.name_file, home, namespace[name]))
        else:
            _bind(definition, label, home, name, namespace[name], chains)


def _bind(
    definition: Definition,
    label: str,
    target: object,
    name: str,
    value: object,
    chains: tuple[Chain, ...],
) -> None:
    if issubclass(type(value), ModuleType):
        stand_in = _parts(definition, label, value, chains)
        definition.steps.append(Call(unpack.assign, target, name, stand_in))
    else:
        definition.add(label, value, Call(unpack.assign, target, name, value))


def _parts(definition: Definition, label: str, module: Any, chains: tuple[Chain, ...]) -> object:
    """What stands for a module of which only `chains` are read."""
    definition.links.append((label, module))
    namespace, rests = vars(module), _by_first(chains)
    try:
        home = _home(namespace, definition.manifest)
    except Refusal as refusal:
        refusal.culprit = module
        raise
    if home.reduced[0] is unpack.library:
        # After `import a.b`, the function's name for it is `a`.
        for name, rest in rests.items():
            inner = namespace.get(name)
            if inner is not None and inner is sys.modules.get(f"{module.__name__}.{name}"):
                definition.steps.append(_parts(definition, f"{label}.{name}", inner, rest))
        return home
    if () in chains or "__dict__" in rests:
        return module
    for name, rest in rests.items():
        found = name if name in namespace else "__getattr__"
        _copy(definition, f"{label}.{name}", namespace, found, rest)
    return home


def _by_first(chains: Iterable[Chain]) -> dict[str, tuple[Chain, ...]]:
    rests: dict[str, tuple[Chain, ...]] = {}
    for chain in filter(None, chains):
        rests[chain[0]] = (*rests.get(chain[0], ()), chain[1:])
    return rests


def _import(definition: Definition, statement: Import, namespace: dict[str, Any]) -> None:
    """An import in a function's body. It is done here, as it would be if the function ran here."""
    label = f"import {statement.module}"
    try:
        name = importlib.util.resolve_name(statement.module, namespace.get("__package__"))
        top = name.partition(".")[0]
        if top not in sys.modules and importlib.util.find_spec(top) is None:
            return
        if origin(name) is not Origin.OWN:
            definition.manifest.require(name)
        if origin(name) is Origin.STANDARD:
            return
        __import__(name, fromlist=list(_by_first(statement.chains)))
        for module, chains in ((name, statement.chains), (top, statement.top_chains)):
            definition.steps.append(_parts(definition, module, sys.modules[module], chains))
    except ImportError:
        # The task meets the same error, if it ever comes to that line.
        pass
    except (Exception, SystemExit) as error:
        if statement.is_optional:
            return
        definition.links.append((label, statement))
        if isinstance(error, Refusal):
            error.culprit = statement
            raise
        what = f"a module that fails to import ({error!r:.200})"
        raise Refusal(what, "Mend it, or move the import out.", statement) from error
