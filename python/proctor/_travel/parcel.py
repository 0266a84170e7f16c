"""Packs a value into the row of pickles that is a parcel."""

import pickle
import sys
import threading
from dataclasses import dataclass

from .._errors import CannotTravel
from .._remote import unpack
from .layout import Need
from .manifest import Call, Manifest
from .packages import NOTHING
from .pickler import PROTOCOL, HasCode, pickled, pickled_plain

MAX_JUDGED = 4096

# By id. Each holds its value, so that the id is not given to another.
_judged: dict[int, tuple[object, bool]] = {}
_judging = threading.RLock()


@dataclass(frozen=True, slots=True)
class Parcel:
    data: bytes
    needs: frozenset[Need]


def pack(value: object) -> Parcel:
    """Raises `CannotTravel`, which names the culprit and the way to it."""
    if not callable(value):
        if data := pickled_plain(value):
            return Parcel(data, NOTHING)
        try:
            return _pack_data(value)
        except HasCode:
            pass
    return _pack_whole(value)


def _pack_data(value: object) -> Parcel:
    """The classes go in a pickle of their own, which a task skips if it has just read the same."""
    manifest, classes = Manifest(_can_travel), list[type]()
    data = pickled(value, manifest, classes)
    if classes:
        try:
            definitions = _pack_whole(classes)
        except CannotTravel:
            # The refusal should tell the way from the value.
            return _pack_whole(value)
        data = pickle.dumps(Call(unpack.define, definitions.data), PROTOCOL) + data
        manifest.needs |= definitions.needs
    return _parcel(data, manifest)


def _pack_whole(value: object) -> Parcel:
    manifest = Manifest(_can_travel)
    data = pickled(value, manifest)
    if manifest.lists_subclasses:
        manifest = Manifest(_can_travel, with_subclasses=True)
        data = pickled(value, manifest)
    return _parcel(data, manifest)


def _parcel(data: bytes, manifest: Manifest) -> Parcel:
    if settings := _settings(manifest.libraries):
        data = pickled(settings, Manifest(_can_travel)) + data
    return Parcel(data, frozenset(manifest.needs))


def _settings(libraries: set[str]) -> list[Call]:
    """A library starts afresh in a task. These settings would silently change what it computes."""
    steps = []
    if "decimal" in libraries and (decimal := sys.modules.get("decimal")):
        context = decimal.getcontext().copy()
        context.clear_flags()
        steps.append(Call(decimal.setcontext, context))
    if "mpmath" in libraries and (mpmath := sys.modules.get("mpmath")):
        steps += [Call(setattr, it, "prec", it.prec) for it in (mpmath.mp, mpmath.iv)]
    return steps


def _can_travel(annotation: object) -> bool:
    with _judging:
        if id(annotation) in _judged:
            return _judged[id(annotation)][1]
        if len(_judged) >= MAX_JUDGED:
            _judged.clear()
        # An annotation can lead back to itself.
        _judged[id(annotation)] = annotation, True
        try:
            _pack_whole(annotation)
        except CannotTravel:
            _judged[id(annotation)] = annotation, False
            return False
        return True
