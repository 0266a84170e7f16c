"""Whether a module can be imported in a task, and which files that takes."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from .installs import Install, editable_owner, owners
from .layout import Need, measure
from .origins import LACKING, LATER, MISSING, Origin, origin, unit_of
from .refusal import Refusal

TRIAL_TIMEOUT_S = 120
CTYPES_STAND_IN = Need("ctypes.py", Path(__file__).with_name("ctypes_stand_in.py"))
NOTHING: frozenset[Need] = frozenset()

# By the name of a module: what it needs, or what it is and the advice.
_verdicts: dict[str, frozenset[Need] | tuple[str, str]] = {}


def needs_of(module: str) -> frozenset[Need]:
    verdict = _verdicts.get(module)
    if verdict is None:
        try:
            verdict = _judge(module)
        except Refusal as refusal:
            verdict = refusal.what, refusal.advice
        _verdicts[module] = verdict
    if isinstance(verdict, tuple):
        raise Refusal(*verdict)
    return verdict


def _judge(module: str) -> frozenset[Need]:
    top = module.partition(".")[0]
    if top == "proctor":
        raise Refusal("part of Proctor itself", "A task cannot submit work. Do that at home.")
    match origin(module):
        case Origin.STANDARD if top in MISSING:
            why = "the workers' Python lacks" if top in LACKING else "Python 3.13 does not have"
            raise Refusal(
                f"part of {top}, a standard module that {why}",
                "Do that step at home, and pass its result as plain values.",
            )
        case Origin.STANDARD if top == "zoneinfo":
            return _time_zones()
        case Origin.STANDARD:
            return NOTHING
        case Origin.INSTALLED:
            return _installed(module)
        case Origin.OWN:
            return _own(module)


def _time_zones() -> frozenset[Need]:
    if origin("tzdata") is Origin.INSTALLED:
        return needs_of("tzdata")
    raise Refusal(
        "part of zoneinfo, which finds no time zones on a worker",
        "Install the package tzdata and start Python again, or use `datetime.timezone`.",
    )


def _own(module: str) -> frozenset[Need]:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    if file.endswith(tuple(EXTENSION_SUFFIXES)):
        raise _native(module, module)
    unit = module != "__main__" and unit_of(module)
    install = unit and editable_owner(*unit)
    return frozenset([_need(*unit), _metadata(install)]) if unit and install else NOTHING


def _installed(module: str) -> frozenset[Need]:
    loaded = _try_import(module)
    needs = {CTYPES_STAND_IN} if "ctypes" in loaded else set()
    seen: set[tuple[str, Path]] = set()
    names = {module, *loaded} - {"ctypes"}
    while names:
        for name, path in _units(names) - seen:
            seen.add((name, path))
            needs.add(_need(name, path))
        installs = {it for unit in seen for it in owners(*unit)}
        needs.update(map(_metadata, installs))
        # A package may import what it has declared at any time, and not only at its top.
        declared = {it for install in installs for it in (install, *install.requirements())}
        units = _units(name for it in declared for name in it.units) - seen
        names = {name for name, path in units if _is_usable(name, path)}
    found = frozenset(needs)
    # One trial speaks for all of the package's modules that it loaded.
    unit = unit_of(module)
    for name in loaded:
        if unit and f"{name}.".startswith(f"{unit[0]}."):
            _verdicts.setdefault(name, found)
    return found


def _units(modules: Iterable[str]) -> set[tuple[str, Path]]:
    """Namespace packages are left out: the packages in them bring their folders along."""
    units = filter(None, map(unit_of, modules))
    return {it for it in units if it[1].is_file() or any(it[1].glob("__init__.*"))}


def _is_usable(name: str, path: Path) -> bool:
    try:
        if measure(_need(name, path)).has_native:
            _try_import(name)
    except Refusal:
        return False
    return True


def _need(name: str, path: Path) -> Need:
    need = Need("/".join([*name.split(".")[:-1], path.name]), path.absolute())
    measure(need)
    return need


def _metadata(install: Install) -> Need:
    return Need(install.metadata.name, install.metadata)


def _try_import(module: str) -> list[str]:
    """The modules that importing `module` loads in a task, apart from the interpreter's."""
    # A package that imports a later module here has another way for 3.13.
    missing = sorted(MISSING - LATER)
    request = {"module": module, "path": list(map(str, sys.path)), "missing": missing}
    script = Path(__file__).with_name("trial.py")
    try:
        # A pipe would stay open for as long as any process that the package starts.
        with tempfile.TemporaryFile() as output:
            subprocess.run(
                [sys.executable, "-B", script],
                input=json.dumps(request).encode(),
                stdout=output,
                stderr=subprocess.DEVNULL,
                check=False,
                timeout=TRIAL_TIMEOUT_S,
            )
            output.seek(0)
            answer: dict[str, Any] = json.load(output)
    except (OSError, ValueError, subprocess.TimeoutExpired) as error:
        answer = {"error": f"the trial gave no answer: {error}", "denied": []}
    if not answer["error"]:
        return list(answer["loaded"])
    top = module.partition(".")[0]
    cause = "".join(answer["denied"][-1:]).partition(".")[0]
    if cause and cause not in MISSING:
        raise _native(top, cause)
    why = f"needs {cause}, which the workers' Python lacks" if cause else "cannot be imported anew"
    raise Refusal(
        f"part of {top}, a package that {why} ({answer['error']:.200})",
        "Do that step at home, and pass its result as plain values.",
    )


def _native(package: str, cause: str) -> Refusal:
    kind = "with native code" if cause == package else f"that needs the native code of {cause}"
    return Refusal(
        f"part of {package}, a package {kind}",
        "Workers run only pure Python. Use the standard library or a pure Python package there, "
        "or do that step at home and pass its result as plain values.",
    )
