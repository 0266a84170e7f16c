"""Packs a value into the row of pickles that is a parcel."""

import decimal
import pickle
import sys
import threading
from dataclasses import dataclass

from .._errors import CannotTravel
from .._remote import unpack
from . import snapshot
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


# The function that was packed last. Settings are left out, as they are read anew each time.
_latest: tuple[snapshot.Snapshot, bytes, Manifest] | None = None


def pack(value: object) -> Parcel:
    """Raises `CannotTravel`, which names the culprit and the way to it."""
    if callable(value):
        data, manifest = _pickle_function(value)
    elif plain := pickled_plain(value):
        return Parcel(plain, NOTHING)
    else:
        data, manifest = _pickle_arguments(value)
    if settings := _settings(manifest.libraries):
        data = pickled(settings, Manifest(_can_travel)) + data
    return Parcel(data, frozenset(manifest.needs))


def _pickle_function(function: object) -> tuple[bytes, Manifest]:
    global _latest
    now, latest = snapshot.take(function), _latest
    if now and latest and snapshot.is_same(now, latest[0]):
        return latest[1:]
    data, manifest = _pickle_whole(function)
    # Another thread may have changed a global meanwhile.
    if now and snapshot.is_same(now, snapshot.take(function) or []):
        _latest = now, data, manifest
    return data, manifest


def _pickle_arguments(value: object) -> tuple[bytes, Manifest]:
    """The classes go in a pickle of their own, which a task skips if it has just read the same."""
    manifest, classes = Manifest(_can_travel), list[type]()
    try:
        data = pickled(value, manifest, classes)
        if not classes:
            return data, manifest
        definitions, theirs = _pickle_whole(classes)
    except (HasCode, CannotTravel):
        # A refusal, too, should tell the way from the whole value.
        pass
    else:
        manifest.needs |= theirs.needs
        manifest.libraries |= theirs.libraries
        return pickle.dumps(Call(unpack.define, definitions), PROTOCOL) + data, manifest
    return _pickle_whole(value)


def _pickle_whole(value: object) -> tuple[bytes, Manifest]:
    manifest = Manifest(_can_travel)
    data = pickled(value, manifest)
    if manifest.lists_subclasses:
        manifest = Manifest(_can_travel, with_subclasses=True)
        data = pickled(value, manifest)
    return data, manifest


def _settings(libraries: set[str]) -> list[Call]:
    """A library starts afresh in a task. These settings would silently change what it computes."""
    steps = []
    if "decimal" in libraries:
        context = decimal.getcontext().copy()
        context.clear_flags()
        steps.append(Call(unpack.configure, "decimal", decimal.setcontext, context))
    if "mpmath" in libraries and (mpmath := sys.modules.get("mpmath")):
        for it in (mpmath.mp, mpmath.iv):
            steps.append(Call(unpack.configure, "mpmath", setattr, it, "prec", it.prec))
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
            _pickle_whole(annotation)
        except CannotTravel:
            _judged[id(annotation)] = annotation, False
            return False
        return True
