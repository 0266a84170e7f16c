"""Everything that is not a function, a class or a module."""

import copyreg
import enum
import functools
import io
import operator
import struct
import sys
import types
import typing
from collections.abc import Callable
from typing import Any

from .._remote import unpack
from .contents import reduce_contents
from .manifest import CachedFunction, Call, Definition, Manifest, Reduced, key_of
from .origins import Origin, address, origin
from .refusal import Refusal

PLAIN_VALUES = "Pass plain values, and make it inside the function."
# By the name of a class or of its base: what such an object is, and the advice.
STAYS_HOME = {
    "numpy.ndarray": ("a NumPy array", "Workers have no NumPy. Pass `.tolist()` of it."),
    "numpy.generic": ("a NumPy scalar", "Workers have no NumPy. Pass `.item()` of it."),
    "_io._IOBase": (
        "an open file",
        "Read it at home and pass its content, or return what to write.",
    ),
    "_socket.socket": ("a socket", "A task has no network. Fetch at home and pass the data."),
    "_thread.lock": ("a lock", "Calls share no memory, so leave it out."),
    "_thread.RLock": ("a lock", "Calls share no memory, so leave it out."),
    "_multiprocessing.SemLock": ("a lock", "Calls share no memory, so leave it out."),
    "threading.Thread": ("a thread", "A task has no threads, so leave it out."),
    "builtins.generator": ("a generator", "Pass `list()` of it, or the function that makes it."),
    "builtins.coroutine": ("a coroutine", "Await it at home and pass its result."),
    "builtins.code": ("compiled code", "Pass its source, and compile it inside the function."),
    "IPython.core.interactiveshell.InteractiveShell": (
        "the IPython shell",
        "Magics and `!` commands work only at home, so move them out of the function.",
    ),
}


def reduce_object(value: Any, manifest: Manifest) -> Any:
    kind: Any = type(value)
    if stream := _stream_name(value):
        return manifest.attribute("sys", stream)
    if refusal := _stays_home(kind):
        raise Refusal(*refusal)
    module = str(kind.__module__)
    if origin(module) is not Origin.OWN:
        if kind is types.BuiltinFunctionType and value.__module__:
            if reference := manifest.reference(value):
                return reference
            module = value.__module__
        # Such as the generator behind `random.random`: the task has its own.
        if place := address(value, module):
            return manifest.attribute(*place)
    for base in kind.__mro__:
        if reduce := REDUCERS.get(base):
            return reduce(value, manifest)
    manifest.require(module)
    return _reduce_instance(value, manifest)


def unpicklable(kind: type, error: Exception) -> Refusal:
    return Refusal(f"a `{kind.__qualname__}` that cannot be pickled ({error})", PLAIN_VALUES)


def _stream_name(value: object) -> str | None:
    if value is sys.stdout or value is sys.__stdout__:
        return "stdout"
    return "stderr" if value is sys.stderr or value is sys.__stderr__ else None


@functools.lru_cache(maxsize=1024)
def _stays_home(kind: type) -> tuple[str, str] | None:
    if issubclass(kind, io.BytesIO | io.StringIO):
        return None
    names = (f"{it.__module__}.{it.__qualname__}" for it in kind.__mro__)
    return next(filter(None, map(STAYS_HOME.get, names)), None)


def _reduce_instance(value: Any, manifest: Manifest) -> Any:
    kind: Any = type(value)
    try:
        reduce = copyreg.dispatch_table.get(kind)
        reduced = reduce(value) if reduce else reduce_contents(value) or value.__reduce_ex__(5)
    except RecursionError:
        raise
    except Exception as error:
        raise unpicklable(kind, error) from error
    if isinstance(reduced, str):
        # It asks to be found by its name, but the user's modules never run in a task.
        state = getattr(value, "__dict__", None)
        return manifest.reference(value) or (unpack.single, (key_of(value, kind), kind), state)
    has_arguments = _is_own(kind, "__getnewargs__") or _is_own(kind, "__getnewargs_ex__")
    if has_arguments or getattr(reduced[0], "__name__", "") != "__newobj__":
        return reduced
    # The arguments are for the base. The user's `__new__` has had its say at home.
    base = next(it for it in kind.__mro__ if not _is_own(it, "__new__"))
    has_identity = kind.__eq__ is object.__eq__ and base.__new__ is object.__new__
    if has_identity and (kind is object or id(value) in _named(kind, manifest)):
        return unpack.single, (key_of(value, kind), kind), *reduced[2:]
    if base is kind:
        return reduced
    return unpack.call_method, (base, "__new__", *reduced[1]), *reduced[2:]


def _is_own(kind: type, method: str) -> bool:
    """Whether the user wrote that method."""
    home = getattr(getattr(kind, method, None), "__globals__", {}).get("__name__", "")
    return bool(home) and not home.startswith("namedtuple_") and origin(home) is Origin.OWN


def _named(kind: type, manifest: Manifest) -> set[int]:
    """A constant that equals only itself must be one object for a function and its arguments."""
    if id(kind) not in manifest.named:
        module = getattr(sys.modules.get(kind.__module__), "__dict__", {})
        spaces = (module, *map(vars, kind.__mro__[:-1]))
        manifest.named[id(kind)] = {id(it) for space in spaces for it in list(space.values())}
    return manifest.named[id(kind)]


def _method(method: Any, _: Manifest) -> Reduced:
    owner, function = method.__self__, method.__func__
    name = getattr(function, "__name__", "")
    if getattr(type(owner), name, None) is function:
        return getattr, (owner, name)
    if isinstance(owner, type) and getattr(owner, name, None) == method:
        return getattr, (owner, name)
    return types.MethodType, (function, owner)


def _cached_function(function: Any, manifest: Manifest) -> Reduced:
    """Its cache stays at home."""
    options = function.cache_parameters()
    decorator = Call(functools.lru_cache, options["maxsize"], options["typed"])
    definition = Definition(function, manifest)
    for name, value in vars(function).items():
        if name not in ("cache_parameters", "__annotations__", "__annotate__", "__type_params__"):
            definition.add(name, value, Call(setattr, function, name, value))
    return definition.reduced(unpack.call, decorator, (function.__wrapped__,), {})


def _property(value: Any, _: Manifest) -> Reduced:
    parts = value.fget, value.fset, value.fdel, value.__doc__
    if type(value) is property:
        return property, parts
    return unpack.derived, (type(value), property, parts), getattr(value, "__dict__", None)


def _method_wrapper(value: Any, _: Manifest) -> Reduced:
    base = classmethod if isinstance(value, classmethod) else staticmethod
    state = {name: it for name, it in vars(value).items() if not name.startswith("__")}
    return unpack.derived, (type(value), base, (value.__func__,)), state or None


def _cached_property(value: Any, _: Manifest) -> Reduced:
    state = {name: it for name, it in vars(value).items() if name not in ("lock", "func")}
    return unpack.derived, (type(value), functools.cached_property, (value.func,)), state


def _single_dispatch_method(value: Any, _: Manifest) -> Reduced:
    return type(value), (value.func,), {"dispatcher": value.dispatcher}


def _member(member: Any, _: Manifest) -> Reduced:
    kind = type(member)
    if kind.__members__.get(member._name_) is member:
        return operator.getitem, (kind, member._name_)
    return kind, (member._value_,)


def _exception(error: BaseException, manifest: Manifest) -> Any:
    """Pickle would call its `__init__` with `args`, which are seldom what it was given."""
    kind = type(error)
    reduced = _reduce_instance(error, manifest)
    is_default = isinstance(kind.__reduce__, types.MethodDescriptorType) and reduced[0] is kind
    if not is_default or _is_own(kind, "__reduce_ex__") or kind.__module__ == "builtins":
        return reduced
    base = next(it for it in kind.__mro__ if it.__module__ == "builtins")
    return unpack.derived, (kind, base, reduced[1]), *reduced[2:]


def _typing_name(value: Any, manifest: Manifest) -> Any:
    """Type variables and aliases, which pickle would look for in the user's module."""
    module = str(value.__module__)
    if origin(module) is not Origin.OWN and (place := address(value, module)):
        return manifest.attribute(*place)
    parts = [getattr(value, it) for it in ("__supertype__", "__value__") if hasattr(value, it)]
    args = map(manifest.annotation, [*parts, *getattr(value, "__constraints__", ())])
    options = ("bound", "covariant", "contravariant", "type_params")
    keywords = {it: found for it in options if (found := getattr(value, f"__{it}__", None))}
    if hasattr(value, "has_default") and value.has_default():
        keywords["default"] = value.__default__
    keywords = {name: manifest.annotation(it) for name, it in keywords.items()}
    return unpack.call, (type(value), (value.__name__, *args), keywords)


def _forward_reference(value: Any, _: Manifest) -> Reduced:
    return unpack.call_method, (Call(unpack.library, "typing"), "ForwardRef", value.__forward_arg__)


TYPING_NAMES = ("TypeVar", "ParamSpec", "TypeVarTuple", "NewType", "TypeAliasType")
REDUCERS: dict[type, Callable[[Any, Manifest], Any]] = {
    types.CellType: lambda *_: (unpack.new_cell, ()),
    types.MethodType: _method,
    struct.Struct: lambda it, _: (unpack.derived, (type(it), struct.Struct, (it.format,))),
    types.MappingProxyType: lambda it, _: (types.MappingProxyType, (dict(it),)),
    CachedFunction: lambda it, manifest: (
        manifest.reference(it) or manifest.define(it, _cached_function)
    ),
    property: _property,
    classmethod: _method_wrapper,
    staticmethod: _method_wrapper,
    functools.cached_property: _cached_property,
    functools.singledispatchmethod: _single_dispatch_method,
    enum.Enum: _member,
    BaseException: _exception,
    typing.ForwardRef: _forward_reference,
    **{getattr(typing, it): _typing_name for it in TYPING_NAMES if hasattr(typing, it)},
}
