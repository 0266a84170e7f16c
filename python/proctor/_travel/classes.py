"""The user's classes. A task makes an empty one, and then gives it what it holds at home."""

import abc
import collections
import dataclasses
import enum
import functools
import sys
import typing
from types import FunctionType, MemberDescriptorType
from typing import Any

from .._remote import unpack, unpack_classes
from .manifest import Call, Definition, Manifest, Reduced, is_code, key_of
from .refusal import Refusal

IS_IMMUTABLE, IS_ON_HEAP = 1 << 8, 1 << 9
# What Python keeps in a class for itself, or what is set another way here.
MACHINERY = {
    *("__dict__", "__weakref__"),
    *("__module__", "__slots__", "__slotnames__", "__orig_bases__", "__abstractmethods__"),
    *("_abc_impl", "__annotations__", "__annotate__", "__annotate_func__", "__annotations_cache__"),
    *("__classdictcell__", "__firstlineno__", "__static_attributes__", "__dataclass_fields__"),
    *("__dataclass_params__", "__protocol_attrs__", "__non_callable_proto_members__"),
    "__callable_proto_members_only__",
}
ENUM_HOOKS = ("_missing_", "_generate_next_value_", "_numeric_repr_")
DATACLASS_OPTIONS = ("init", "repr", "eq", "order", "frozen")
FIELD_OPTIONS = ("default", "default_factory", "init", "repr", "hash", "compare", "kw_only")
FIELD_KINDS = {"_FIELD_CLASSVAR": typing.ClassVar, "_FIELD_INITVAR": dataclasses.InitVar}


def reduce_class(cls: Any, manifest: Manifest) -> Reduced:
    if isinstance(cls.__module__, str):
        manifest.require(cls.__module__)
    if cls.__flags__ & (IS_IMMUTABLE | IS_ON_HEAP) != IS_ON_HEAP:
        raise Refusal(
            f"the native class `{cls.__qualname__}`", "Use a plain class or plain values."
        )
    definition = Definition(cls, manifest)
    definition.links += [(it.__name__, it) for it in (*cls.__bases__, type(cls))]
    held = {name: value for name, value in vars(cls).items() if not _is_made_anew(cls, name, value)}
    if isinstance(cls, enum.EnumMeta):
        skeleton = _enumeration(definition, cls, held)
    elif _is_named_tuple(cls):
        skeleton = _named_tuple(definition, cls, held)
    else:
        # A TypedDict has `dict` for its base, but will not be given it.
        bases = () if typing.is_typeddict(cls) else cls.__bases__
        skeleton = unpack_classes.plain, type(cls), cls.__name__, bases, _body(cls, manifest)
    is_dataclass = "__dataclass_fields__" in vars(cls)
    generated = [it for it in held if is_dataclass and _is_generated(held[it])]
    _fill(definition, cls, {name: held[name] for name in held if name not in generated})
    if is_dataclass:
        _dataclass(definition, cls, generated)
    _relations(definition, cls)
    return definition.reduced(unpack_classes.skeleton, key_of(cls, cls), *skeleton)


def _is_made_anew(cls: type, name: str, value: Any) -> bool:
    if type(value) is MemberDescriptorType:
        return value.__objclass__ is cls
    if name == "__subclasshook__":
        return getattr(value, "__module__", None) == "typing"
    return name in MACHINERY


def _body(cls: type, manifest: Manifest) -> dict[str, Any]:
    """What a class cannot be given afterwards."""
    body = {name: vars(cls)[name] for name in ("__module__", "__slots__") if name in vars(cls)}
    if bases := vars(cls).get("__orig_bases__"):
        body["__orig_bases__"] = tuple(map(manifest.annotation, bases))
    return body


def _fill(definition: Definition, cls: type, held: dict[str, Any]) -> None:
    if annotations := definition.manifest.annotations(cls):
        held["__annotations__"] = annotations
    code = {name: value for name, value in held.items() if is_code(value)}
    definition.steps.append(Call(unpack_classes.fill, cls, code, list(held)))
    for name, value in held.items():
        definition.links.append((f"{cls.__name__}.{name}", value))
        if name not in code:
            definition.waiting.append(Call(unpack_classes.put, cls, name, value))


def _enumeration(definition: Definition, cls: Any, held: dict[str, Any]) -> Reduced:
    data, body = cls._member_type_, _body(cls, definition.manifest)
    members = {}
    for name, member in cls.__members__.items():
        members[name] = (member._value_, *_data_arguments(member, data))
        definition.links.append((f"{cls.__name__}.{name}", member._value_))
        for key, value in vars(member).items():
            if not _is_sunder(key) and key != "__objclass__":
                step = Call(setattr, member, key, value)
                definition.links.append((f"{cls.__name__}.{name}.{key}", value))
                definition.waiting.append(step)
    for name, value in list(held.items()):
        is_borrowed = is_code(value) and getattr(value, "__module__", None) == "enum"
        is_internal = _is_sunder(name) and name not in ENUM_HOOKS
        if name in members or name in ("__new__", "__new_member__") or is_borrowed or is_internal:
            del held[name]
    if issubclass(cls, enum.Flag) and hasattr(cls, "_boundary_"):
        held["_boundary_"] = cls._boundary_
    return unpack_classes.enumeration, type(cls), cls.__name__, cls.__bases__, body, data, members


def _is_sunder(name: str) -> bool:
    return name[0] == name[-1] == "_" and not name.startswith("__")


def _data_arguments(member: object, data: Any) -> tuple[object, ...]:
    if hasattr(data, "__getnewargs__"):
        return tuple(data.__getnewargs__(member))
    return () if data.__reduce__ is object.__reduce__ else tuple(data.__reduce__(member)[1])


def _is_named_tuple(cls: type) -> bool:
    method = vars(cls).get("_asdict")
    return getattr(method, "__globals__", None) is vars(collections)


def _named_tuple(definition: Definition, cls: Any, held: dict[str, Any]) -> Reduced:
    for name, value in list(held.items()):
        home = getattr(getattr(value, "__func__", value), "__globals__", {}).get("__name__", "")
        if name in cls._fields or home == "collections" or home.startswith("namedtuple_"):
            del held[name]
    defaults = cls.__new__.__defaults__
    definition.waiting.append(Call(unpack_classes.set_defaults, cls, "__new__", defaults, None))
    return unpack_classes.named_tuple, cls.__name__, cls._fields, cls.__bases__


def _is_generated(method: object) -> bool:
    method = getattr(method, "__wrapped__", method) if type(method) is FunctionType else None
    return type(method) is FunctionType and method.__code__.co_filename == "<string>"


def _dataclass(definition: Definition, cls: Any, generated: list[str]) -> None:
    options = {name: getattr(cls.__dataclass_params__, name) for name in DATACLASS_OPTIONS}
    options["unsafe_hash"] = "__hash__" in generated
    options["slots"] = "__slots__" in vars(cls)
    fields = []
    for field in cls.__dataclass_fields__.values():
        given = {name: getattr(field, name) for name in FIELD_OPTIONS}
        given = {name: value for name, value in given.items() if value is not dataclasses.MISSING}
        given["metadata"] = dict(field.metadata)
        definition.links.append((f"{cls.__name__}.{field.name}", tuple(given.values())))
        kind = FIELD_KINDS.get(field._field_type.name, object)
        fields.append((field.name, kind, definition.manifest.annotation(field.type), given))
    has_post_init = hasattr(cls, "__post_init__")
    step = Call(unpack_classes.dataclass, cls, options, has_post_init, fields, generated)
    definition.steps.append(step)
    if "__init__" in generated:
        defaults = cls.__init__.__defaults__, cls.__init__.__kwdefaults__
        definition.steps.append(Call(unpack_classes.set_defaults, cls, "__init__", *defaults))


def _relations(definition: Definition, cls: Any) -> None:
    """What `isinstance` and `__subclasses__` depend on, beyond the bases."""
    steps = definition.steps
    if isinstance(cls, abc.ABCMeta):
        abstract = Call(frozenset, sorted(cls.__abstractmethods__))
        steps.append(Call(unpack_classes.put, cls, "__abstractmethods__", abstract))
        for virtual in filter(definition.manifest.can_travel, _registered(cls)):
            steps.append(Call(abc.ABCMeta.register, cls, virtual))
    for standard in _standard_registrations(abc.get_cache_token()).get(id(cls), ()):
        steps.append(Call(abc.ABCMeta.register, standard, cls))
    if vars(cls).get("_is_protocol"):
        steps.append(Call(unpack_classes.protocol, cls, getattr(cls, "_is_runtime_protocol", 0)))
    if definition.manifest.with_subclasses:
        subclasses = type.__subclasses__(cls)
        definition.links += [(it.__name__, it) for it in subclasses]
        steps.append(Call(unpack.ignore, *subclasses))


def _registered(cls: type) -> list[type]:
    references = abc._get_dump(cls)[0]  # type: ignore[attr-defined]
    return sorted(filter(None, (it() for it in references)), key=lambda it: it.__qualname__)


@functools.lru_cache(maxsize=1)
def _standard_registrations(_changes: object) -> dict[int, list[type]]:
    found: dict[int, list[type]] = {}
    for module in ("collections.abc", "numbers"):
        for standard in getattr(sys.modules.get(module), "__dict__", {}).values():
            for virtual in _registered(standard) if isinstance(standard, abc.ABCMeta) else ():
                found.setdefault(id(virtual), []).append(standard)
    return found
