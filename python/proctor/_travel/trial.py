"""A script that imports a module with no more than a task has: no native code, and none of the
standard modules that it lacks. It reads a request on stdin, and writes what came of it to stdout.

Only running a package can tell whether its native code is a mere speed-up.
"""

import builtins
import json
import os
import sys
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from types import ModuleType
from typing import Any


def is_standard(name: str) -> bool:
    return name.partition(".")[0] in sys.stdlib_module_names


def main() -> None:
    request = json.load(sys.stdin)
    # A package may print when it is imported.
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    denied: list[str] = []
    stand_ins: list[str] = []
    real_import, real_create = builtins.__import__, ExtensionFileLoader.create_module

    def guarded_import(
        name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        importer = sys._getframe(1).f_globals.get("__name__", "")
        if not level and name.partition(".")[0] in request["missing"] and not is_standard(importer):
            if name != "ctypes" or set(fromlist or ()) != {"c_long", "sizeof"}:
                denied.append(name)
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)
            stand_ins.append(name)
        return real_import(name, globals, locals, fromlist, level)

    def guarded_create(self: ExtensionFileLoader, spec: ModuleSpec) -> ModuleType:
        if not is_standard(spec.name):
            denied.append(spec.name)
            raise ModuleNotFoundError(f"No module named {spec.name!r}", name=spec.name)
        return real_create(self, spec)

    # What `.pth` files have imported is not the package's need.
    for name in [it for it in sys.modules if not is_standard(it) and it != "__main__"]:
        del sys.modules[name]
    sys.path[:] = request["path"]
    builtins.__import__ = guarded_import
    ExtensionFileLoader.create_module = guarded_create  # type: ignore[method-assign]
    error = None
    try:
        real_import(request["module"])
    except BaseException as failure:  # noqa: BLE001 (it goes into the answer)
        error = f"{type(failure).__name__}: {failure}"
    loaded = [it for it in sys.modules.copy() if not is_standard(it) and it != "__main__"]
    json.dump({"error": error, "denied": denied, "loaded": loaded + stand_ins}, answer)
    answer.flush()
    # Threads that the package has started must not keep the process.
    os._exit(0)


if __name__ == "__main__":
    main()
